import type { Duplex } from 'node:stream';
import { elapsedTime, Timer } from '@handfast/base';

/** How long a peer gets to close its side after we have closed ours. */
export const LINGER_MS = 1000;

/** A peer that never answers our end of the stream would otherwise hold the socket for ever. */
export function destroyAfter(socket: Duplex, ms: number): void {
  if (socket.destroyed) return;
  const timer = new Timer(ms, () => socket.destroy(), elapsedTime).unref();
  socket.once('close', () => timer.clear());
}
