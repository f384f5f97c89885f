import type { Server } from 'node:http';
import { HandfastError } from '@handfast/base';
import type { Application } from './application.ts';

/** Ties the life of a framework's server to the mesh's, since frameworks shut down by closing their server. */
export function adoptServer(server: Server, { connections }: Application, drain: () => Promise<void>): void {
  const close = server.close.bind(server);
  let closed: Promise<unknown> | undefined;
  server.close = (callback) => {
    // Node's own emits `close`, and calls back with the complaint that the server was not listening.
    closed ??= drain().then(() => new Promise((resolve) => close(resolve)));
    if (typeof callback === 'function') void closed.then(() => process.nextTick(callback));
    return server;
  };
  server.closeAllConnections = () => {
    const reason = new HandfastError('SHUTTING_DOWN', 'The server has closed all its connections', 'Call again.');
    for (const connection of connections) connection.cut(reason);
  };
  server.listen = () => {
    const fix = 'Remove the `listen`. To keep a plain port for a while, give that a server of its own.';
    throw new HandfastError('INVALID_ARGUMENT', 'This server is on the mesh, and would listen outside it too', fix);
  };
}
