import { randomUUID } from 'node:crypto';
import type { Http2SecureServer, Http2ServerRequest, Http2ServerResponse, Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import websocket from '@fastify/websocket';
import { reasonOf } from '@handfast/shop';
import Fastify, { type FastifyBaseLogger, type FastifyInstance, type FastifyTypeProvider } from 'fastify';
import { HandfastError } from 'handfast';
import type { z } from 'zod';

/** Browsers cannot set headers on a WebSocket, so the page offers this subprotocol and `bearer.<token>` as another. */
const SUBPROTOCOL = 'chat.v1';
const MAX_BYTES = 64 * 1024;
const MAX_CONNECTIONS = 20_000;
const UNREAD_BODY_MS = 2000;
const DRAIN_MS = 10_000;

/** Stands in for a URL that the router cannot read. No client can send it, because of its spaces. */
export const UNREADABLE_URL = '/not a URL';

interface ZodTypes extends FastifyTypeProvider {
  validator: z.output<this['schema']>;
}

export type App = FastifyInstance<
  Http2SecureServer,
  Http2ServerRequest,
  Http2ServerResponse,
  FastifyBaseLogger,
  ZodTypes
>;

/** One port for HTTP/2, HTTP/1.1 and WebSocket, with a limit on everything that a stranger can make it hold. */
export async function createApp(tls: TlsOptions): Promise<App> {
  const app: App = Fastify({
    http2: true,
    https: { ...tls, allowHTTP1: true, handshakeTimeout: 10_000, settings: { maxConcurrentStreams: 256 } },
    bodyLimit: MAX_BYTES,
    handlerTimeout: 15_000,
    connectionTimeout: 60_000,
    http2SessionTimeout: 60_000,
    return503OnClosing: false,
    // A client's own X-Request-Id would let it write into the logs of every service.
    genReqId: () => randomUUID(),
    // Fastify runs no hooks for such a request, so it goes round again as one that has no route.
    frameworkErrors(_, { raw }, reply): void {
      raw.url = UNREADABLE_URL;
      app.routing(raw, reply.raw);
    },
  }).withTypeProvider<ZodTypes>();
  app.server.maxConnections = MAX_CONNECTIONS;
  app.removeContentTypeParser('text/plain');

  app.addHook('onSend', async ({ raw }, reply) => {
    // After an early refusal, a body that keeps trickling in would hold its connection or stream for ever.
    if (hasBodyToCome(raw)) setTimeout(() => hasBodyToCome(raw) && raw.socket.destroy(), UNREAD_BODY_MS).unref();
    // Node closes only the HTTP/1.1 connections that were idle when the server stopped listening.
    if (!app.server.listening && raw.httpVersionMajor === 1) reply.header('connection', 'close');
  });

  await app.register(websocket, {
    options: {
      maxPayload: MAX_BYTES,
      // Compression is per connection, so a frame could not be built once for a whole room.
      perMessageDeflate: false,
      clientTracking: false,
      handleProtocols: (offered) => offered.has(SUBPROTOCOL) && SUBPROTOCOL,
    },
  });

  // Node stops watching a socket that asks for an upgrade, and the plugin neither routes nor closes one that was sent
  // behind an unanswered request. This listener runs after the plugin's.
  const routed = new WeakSet<object>();
  app.addHook('onRequest', ({ raw, ws }, _, next) => {
    if (ws) routed.add(raw);
    next();
  });
  app.server.on('upgrade', (request: object, socket: Socket) => routed.has(request) || socket.destroy());
  return app;
}

/** Returns the function that stops: it lets requests finish, and cuts what is left after ten seconds. */
export async function listen(app: App, { host, port }: { host: string; port: number }): Promise<() => Promise<void>> {
  const sockets = track<Socket>(app.server, 'connection');
  const sessions = track<Http2Session>(app.server, 'session');

  await app.listen({ host, port }).catch((error: unknown) => {
    const fix = 'Stop the program that has the port, or change `public` in mesh.yaml.';
    throw new HandfastError('LISTEN_FAILED', `The public port cannot be opened: ${reasonOf(error)}.`, fix);
  });

  return async () => {
    const cut = setTimeout(() => sockets.forEach((socket) => socket.destroy()), DRAIN_MS);
    sessions.forEach((session) => session.close());
    await app.close();
    clearTimeout(cut);
  };
}

function hasBodyToCome(request: Http2ServerRequest): boolean {
  return request.httpVersionMajor === 1 ? !request.complete : request.stream.state.remoteClose === 0;
}

function track<Item extends Socket | Http2Session>(server: Http2SecureServer, event: string): Set<Item> {
  const open = new Set<Item>();
  server.on(event, (item: Item) => {
    open.add(item);
    item.once('close', () => open.delete(item));
  });
  return open;
}
