import { type IncomingMessage, Server, type ServerResponse } from 'node:http';
import { Server as NetServer } from 'node:net';
import { HandfastError } from '@handfast/base';
import type { ConnectionControl } from '../../connection/connection.ts';

/** Only an `http.Server` is taken, but Hono's adapter types its own as one of several kinds. */
export type HttpsHandler = ((request: IncomingMessage, response: ServerResponse) => unknown) | NetServer;
export type AnyListener = (...event: unknown[]) => unknown;

type Event = 'request' | 'checkContinue' | 'upgrade';

/** What `serveHttps` was given. It gets only what the policy allows, and never a connection to parse. */
export interface Application {
  readonly connections: Set<ConnectionControl>;
  has(event: Event): boolean;
  listeners(event: Event): AnyListener[];
  /** Says whether it listens for upgrades: now, and whenever that changes. */
  watchUpgrades(tell: (areTaken: boolean) => void): void;
}

export const FETCH_HANDLER_FIX =
  'A fetch handler needs an adapter for Node. For Hono, pass createAdaptorServer(app) of @hono/node-server.';

/** Each framework's own object, by a member that only it has. */
const FIXES: readonly (readonly [member: string, fix: string])[] = [
  ['getHttpServer', 'For NestJS, await app.init() and pass app.getHttpServer().'],
  ['routing', 'For Fastify, await app.ready() and pass app.server or app.routing.'],
  ['callback', 'For Koa, pass app.callback().'],
  ['fetch', FETCH_HANDLER_FIX],
];

export function applicationOf(given: HttpsHandler): Application {
  const fault = faultIn(given);
  if (fault) throw new HandfastError('INVALID_ARGUMENT', ...fault);
  if (given instanceof Server && given.listening) throw listeningFault();
  const connections = new Set<ConnectionControl>();
  if (typeof given === 'function') {
    const listeners = [given as AnyListener];
    return { connections, has: (event) => event === 'request', listeners: () => listeners, watchUpgrades() {} };
  }
  return {
    connections,
    has: (event) => given.listenerCount(event) > 0,
    // One by one, a listener's rejection can be seen. A server with an `emit` of its own may rely on it for a check.
    listeners: (event) =>
      given.emit === Server.prototype.emit
        ? given.rawListeners(event).map((listener) => boundTo(given, listener))
        : [(...rest) => given.emit(event, ...rest)],
    watchUpgrades(tell) {
      given.on('newListener', (event) => event === 'upgrade' && tell(true));
      given.on('removeListener', (event) => event === 'upgrade' && tell(given.listenerCount('upgrade') > 0));
      tell(given.listenerCount('upgrade') > 0);
    },
  };
}

/** An Express app is a function whose `bind` adds a route. */
const boundTo =
  (server: NetServer, listener: CallableFunction): AnyListener =>
  (...event) =>
    Reflect.apply(listener, server, event) as unknown;

export const listeningFault = (): HandfastError =>
  new HandfastError(
    'INVALID_ARGUMENT',
    'A server that is given to serveHttps may not listen, which would serve it outside the mesh',
    'Remove its `listen`. To keep a plain port for a while, give that a server of its own.',
  );

function faultIn(given: unknown): [problem: string, fix: string] | undefined {
  if (typeof given === 'function') {
    const isFetch = /^(bound )?fetch$/.test(given.name) && given.length < 2;
    return isFetch ? ['serveHttps was given a fetch handler, which would never answer', FETCH_HANDLER_FIX] : undefined;
  }
  if (given instanceof Server) return undefined;
  if (given instanceof NetServer) {
    const fix = 'Make it with http.createServer. The mesh brings the TLS, and speaks HTTP/1.1.';
    return ['serveHttps was given a server that is not an http.Server', fix];
  }
  const [, fix = "Pass a function of a request and a response, such as Fastify's app.routing, or a server."] =
    FIXES.find(([member]) => member in Object(given)) ?? [];
  return ['serveHttps needs a request listener or an http.Server', fix];
}
