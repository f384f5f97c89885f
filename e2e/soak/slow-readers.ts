import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:tls';
import { LOUD_ROOM } from './chat.ts';
import { doorsOf, enter, GET_PRODUCTS, pairOf, subscription } from './peer.ts';

const HOLD_MS = 25_000;
const LOOK_MS = 500;
const GET_PAGE = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';
/** Node drops a TLS connection on which many more requests than a batch arrive at once. */
const [BATCH, BATCHES] = [100, 15];

/**
 * One client of each kind at all times, which asks for much and reads nothing. They go to the replicas whose memory is
 * watched. One counts only once the server is seen to be held up by it.
 */
export async function keepReadingSlowly(run, shop) {
  const [{ port, signIn, chat }] = shop.gateways;
  const token = await signIn('slow reader');
  async function enterAsReader(service) {
    const door = doorsOf(shop).find((each) => each.service === service);
    return enter(shop, door, await pairOf(shop.mesh, 'reader'), { isKin: false });
  }
  const pipeline = (socket, request) => {
    let sent = 0;
    socket.pause();
    const timer = setInterval(() => sent++ < BATCHES && socket.write(request.repeat(BATCH)), LOOK_MS);
    return { isHoldingUp: () => hasBacklog(socket), leave: () => (clearInterval(timer), socket.destroy()) };
  };

  const readers = {
    async 'HTTP/1.1, public'() {
      const socket = connect({ host: '127.0.0.1', port, ca: shop.ca }).on('error', () => {});
      await once(socket, 'secureConnect');
      return pipeline(socket, GET_PAGE);
    },
    async 'HTTP/2, public'() {
      const session = connectHttp2(`https://127.0.0.1:${port}`, { ca: shop.ca, settings: { initialWindowSize: 1 } });
      session.on('error', () => {});
      const streams = Array.from({ length: 50 }, () => session.request({ ':path': '/' }).on('error', () => {}));
      return {
        isHoldingUp: () => streams.every((stream) => stream.readableLength > 0),
        leave: () => session.destroy(),
      };
    },
    async 'HTTP/1.1, mesh'() {
      const peer = await enterAsReader('inventory');
      return peer && pipeline(peer.socket, GET_PRODUCTS);
    },
    async 'gRPC stream'() {
      const peer = await enterAsReader('chat');
      const stream = peer?.call(subscription(LOUD_ROOM, String(Date.now())));
      return peer && { isHoldingUp: () => stream.readableLength >= stream.readableHighWaterMark, leave: peer.leave };
    },
    async WebSocket() {
      const { socket } = await chat(token, { room: LOUD_ROOM });
      socket.pause();
      // Pongs that nobody asked for get it past the heartbeat.
      const timer = setInterval(() => socket.pong(() => {}), 1000);
      return { isHoldingUp: () => hasBacklog(socket._socket), leave: () => (clearInterval(timer), socket.terminate()) };
    },
  };

  async function hold(kind) {
    const reader = await readers[kind]();
    let heldUp = false;
    for (const end = Date.now() + HOLD_MS; reader && !run.isOver && Date.now() < end; await run.pause(LOOK_MS))
      heldUp ||= reader.isHoldingUp();
    reader?.leave();
    if (heldUp) run.count(`slow readers: ${kind}`);
  }
  const kinds = Object.keys(readers);
  run.require(...kinds.map((kind) => `slow readers: ${kind}`));
  for (const kind of kinds) run.repeat(LOOK_MS, () => hold(kind));
}

/** Whether Linux is probing a closed window at the server's end of this connection: its timer is then of kind 4. */
function hasBacklog({ localPort, remotePort }) {
  if (!localPort || !remotePort) return false;
  const end = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  return new RegExp(`${end(remotePort)} ${end(localPort)} \\S+ \\S+ 04:`).test(readFileSync('/proc/net/tcp', 'utf8'));
}
