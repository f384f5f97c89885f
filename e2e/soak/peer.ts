// A mesh peer made of bare TLS. It reads no CRL and no mesh.yaml, so whatever stops it is the server's doing.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { join } from 'node:path';
import { connect, createSecureContext } from 'node:tls';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { frame } from '@handfast/mesh/frames';
import { ALPN, readVerdict } from '@handfast/mesh/verdict';
import { Chat } from '@handfast/shop';

const PATIENCE_MS = 5000;
export const GET_PRODUCTS = 'GET /products HTTP/1.1\r\nHost: inventory\r\n\r\n';
/** What to ask of each service. Each of these would be answered if the peer were allowed. */
const CALLS = {
  inventory: { protocol: 'https' },
  orders: { protocol: 'grpc', path: '/shop.v1.Orders/GetReceiptKeys', message: Buffer.alloc(0) },
  chat: { protocol: 'grpc', ...subscription('quiet') },
};

export function subscription(room, after = '') {
  const { path, requestSerialize } = Chat.service.Subscribe;
  return { path, message: requestSerialize({ room, after }) };
}

/** `reader` and `mole` may do what the gateway may. `outsider` has a good certificate and no rule. */
export async function addPeers({ mesh, services }) {
  const opened = Object.keys(CALLS).map((name) => {
    const { allow } = services[name];
    return [name, { ...services[name], allow: { ...allow, reader: allow.gateway, mole: allow.gateway } }];
  });
  await mesh.update({ ...Object.fromEntries(opened), reader: {}, mole: {}, outsider: {} });
}

/** Every mesh port of the shop. */
export function doorsOf({ mesh }) {
  return Object.entries(CALLS).flatMap(([service, call]) =>
    mesh.ports(service, call.protocol).map((port, replica) => ({ service, replica, port, ...call })),
  );
}

/** A copy of a service's key and certificate as they are now. A rotation can fall between the two reads. */
export function pairOf({ certs }, service) {
  return eventually(() => {
    const [key, cert] = ['tls.key', 'tls.crt'].map((name) => readFileSync(join(certs, service, name)));
    createSecureContext({ key, cert });
    return { key, cert };
  });
}

/**
 * Connects, or gives undefined if the server is away. As `kin` it asks for the server's verdict, as Handfast peers do,
 * and goes on whatever that is.
 */
export async function enter({ mesh }, door, pair, { isKin }) {
  const ca = readFileSync(join(mesh.certs, 'reader', 'ca.crt'));
  const ALPNProtocols = [ALPN[door.protocol][isKin ? 0 : 1]];
  const socket = connect({ host: '127.0.0.1', port: door.port, ca, ALPNProtocols, ...pair }).on('error', () => {});
  const closed = new Promise((resolve) => socket.once('close', () => resolve(undefined)));
  async function inTime(promise) {
    const timer = setTimeout(() => socket.destroy(), PATIENCE_MS);
    return Promise.race([promise.catch(() => {}), closed]).finally(() => clearTimeout(timer));
  }

  if (!(await inTime(once(socket, 'secureConnect')))) return undefined;
  const verdict = isKin ? await inTime(new Promise((resolve) => readVerdict(socket, resolve))) : undefined;
  let session;

  /** Starts a gRPC call. */
  function call({ path, message }) {
    session ??= connectHttp2('https://127.0.0.1', { createConnection: () => socket }).on('error', () => {});
    const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' };
    return session
      .request(headers)
      .on('error', () => {})
      .end(frame(message));
  }

  /** Gives `served`, the code of an answer that the mesh made, or undefined if none came. */
  const ask = async () =>
    socket.writable ? inTime(door.protocol === 'grpc' ? askGrpc(() => call(door)) : askHttps(socket)) : undefined;
  return { socket, verdict, closed, call, ask, leave: () => (session ?? socket).destroy() };
}

async function askGrpc(call) {
  const stream = call();
  const [headers] = await once(stream, 'response');
  stream.resume();
  return /^\[(\w+)]/.exec(decodeURIComponent(headers['grpc-message'] ?? ''))?.[1] ?? 'served';
}

function askHttps(socket) {
  return new Promise((resolve) => {
    let received = '';
    socket.on('data', function read(chunk) {
      const [head] = /HTTP\/1\.1 .*?\r\n\r\n/s.exec((received += chunk)) ?? [];
      if (!head) return;
      socket.off('data', read);
      resolve(/^handfast-code: (\w+)/im.exec(head)?.[1] ?? 'served');
    });
    socket.resume().write(GET_PRODUCTS);
  });
}
