import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { HandfastError } from '@handfast/identity';
import { pathIn } from '@handfast/topology';
import { listenOn } from '../listener.ts';
import type { Member } from '../member.ts';
import type { Readiness } from '../readiness.ts';
import { isPrivateAddress } from './private-address.ts';
import { statusOf } from './status.ts';

type Page = readonly [status: number, contentType: string, body: string];

const TEXT = 'text/plain; charset=utf-8';
const MAX_CONNECTIONS = 256;
const TIMEOUT_MS = 5000;

/** Plain HTTP, since probes and scrapers carry no certificate. It only ever reads. */
export async function startAdmin(member: Member, readiness: Readiness): Promise<Server> {
  const pages = new Map<string, () => Page | Promise<Page>>([
    ['/livez', () => [200, TEXT, 'ok\n']],
    ['/readyz', () => readyPage(readiness.fault())],
    [
      '/status',
      () => [200, 'application/json', `${JSON.stringify(statusOf(member, readiness.fault()), undefined, 2)}\n`],
    ],
    ['/metrics', async () => [200, 'text/plain; version=0.0.4; charset=utf-8', await metricsOf(member, readiness)]],
  ]);
  async function pageFor({ method, url = '' }: IncomingMessage): Promise<Page> {
    if (method !== 'GET' && method !== 'HEAD') return [405, TEXT, 'The admin port only answers GET.\n'];
    return (await pages.get(pathIn(url))?.()) ?? [404, TEXT, `Try ${[...pages.keys()].join(', ')}.\n`];
  }

  const server = createServer(
    { headersTimeout: TIMEOUT_MS, requestTimeout: TIMEOUT_MS, connectionsCheckingInterval: 1000 },
    (request, response) => {
      void pageFor(request)
        .catch((err: unknown): Page => {
          member.log.error({ err }, 'The admin port could not answer');
          return [500, TEXT, 'See the log.\n'];
        })
        .then(([status, contentType, body]) => {
          response
            .writeHead(status, {
              'content-type': contentType,
              'cache-control': 'no-store',
              'x-content-type-options': 'nosniff',
              allow: 'GET, HEAD',
            })
            .end(body);
        });
    },
  );

  const sockets = new Set<Socket>();
  let hasWarned = false;
  server.on('connection', (socket) => {
    // HANDFAST_BIND=0.0.0.0 covers every address of the machine, public ones too.
    if (!isPrivateAddress(socket.localAddress ?? '')) {
      if (!hasWarned)
        member.log.warn({ address: socket.localAddress }, 'The admin port does not answer on a public address');
      hasWarned = true;
      return void socket.destroy();
    }
    // The oldest gives way, so that idle sockets cannot keep a liveness probe out.
    const [oldest] = sockets;
    if (oldest && sockets.size >= MAX_CONNECTIONS && sockets.delete(oldest)) oldest.destroy();
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  await listenOn(server, member, 'admin');
  return server;
}

function readyPage(fault: HandfastError | undefined): Page {
  return fault ? [503, TEXT, `${fault.message}\n`] : [200, TEXT, 'ok\n'];
}

function metricsOf({ metrics, connections, identity }: Member, readiness: Readiness): Promise<string> {
  metrics.ready.set(readiness.fault() ? 0 : 1);
  metrics.expiry.set(identity.notAfter / 1000);
  metrics.connections.reset();
  for (const { protocol, direction } of connections.all) metrics.connections.inc({ protocol, direction });
  return metrics.text();
}
