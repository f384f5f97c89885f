import type { Socket } from 'node:net';
import { elapsedTime, Timer } from '@handfast/base';

/** Returns a function that tells, at each tick, how long the socket has moved no byte in either direction. */
export function idleTimeOf(socket: Socket): (now: number) => number {
  let moved = -1;
  let since = 0;
  return (now) => {
    // bytesWritten counts what is still queued, so the queue's length shows whether the peer is reading.
    const total = socket.bytesRead + 2 * socket.bytesWritten - socket.writableLength;
    if (total !== moved) [moved, since] = [total, now];
    return now - since;
  };
}

/** How long a peer gets to close its side after we have closed ours. */
export const LINGER_MS = 1000;

/** A peer that never answers our end of the stream would otherwise hold the socket for ever. */
export function destroyAfter(socket: Socket, ms: number): void {
  if (socket.destroyed) return;
  const timer = new Timer(ms, () => socket.destroy(), elapsedTime).unref();
  socket.once('close', () => timer.clear());
}
