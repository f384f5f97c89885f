import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import { codeOf, HandfastError } from '@handfast/base';
import { reasonOf } from '../faults/faults.ts';
import type { AcmeLogger } from '../settings/options.ts';

const FIXES: Record<string, string> = {
  EACCES: 'Grant the process CAP_NET_BIND_SERVICE, or listen on a port above 1023 and forward to it.',
  EADDRINUSE: 'Stop what is listening there, or choose another port or another challenge.',
};

/** Opens a port for the CA's validators. The function that it returns closes the port and every connection. */
export async function listen(
  server: Server,
  port: number,
  host: string | undefined,
  log: AcmeLogger,
): Promise<() => Promise<void>> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const code = codeOf(cause) === 'EADDRINUSE' ? 'PORT_IN_USE' : 'LISTEN_FAILED';
    const fix = FIXES[codeOf(cause)] ?? "Check that the address is one of this machine's.";
    throw new HandfastError(code, `Cannot listen on port ${port}: ${reasonOf(cause)}`, fix);
  }
  server.on('error', (error) => log.warn({ port }, `Could not accept a connection: ${reasonOf(error)}`));
  return () =>
    new Promise((resolve) => {
      server.close(() => resolve());
      for (const socket of sockets) socket.destroy();
    });
}
