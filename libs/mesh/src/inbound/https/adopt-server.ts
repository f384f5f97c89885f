import type { Server } from 'node:http';
import { HandfastError } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import { logFault } from '../../telemetry/log.ts';
import { type Application, listeningFault } from './application.ts';

interface Port {
  listen(check: () => void): Promise<void>;
  drain(): Promise<void>;
}

/** Serves a framework's server, and ties its life to the mesh's, since frameworks shut down by closing their server. */
export async function adoptServer(
  { log }: Pick<Member, 'log'>,
  server: Server,
  { connections }: Application,
  port: Port,
): Promise<void> {
  const close = server.close.bind(server);
  // A `listen` that has only begun does not show. It is undone before it can accept a connection.
  let fault: HandfastError | undefined;
  const undoListen = () => {
    logFault(log, 'error', (fault = listeningFault()));
    // The framework's own listeners expect it to have an address.
    process.nextTick(close);
  };
  server.prependListener('listening', undoListen);
  try {
    await port.listen(() => {
      if (fault) throw fault;
    });
  } catch (error) {
    server.off('listening', undoListen);
    throw error;
  }

  let closed: Promise<unknown> | undefined;
  server.close = (callback) => {
    // Node's own emits `close`, and calls back with the complaint that the server was not listening.
    closed ??= port.drain().then(() => new Promise((resolve) => close(resolve)));
    if (typeof callback === 'function') void closed.then(() => process.nextTick(callback));
    return server;
  };
  server.closeAllConnections = () => {
    const reason = new HandfastError('SHUTTING_DOWN', 'The server has closed all its connections', 'Call again.');
    for (const connection of connections) connection.cut(reason);
  };
  server.listen = () => {
    throw listeningFault();
  };
}
