import type { Socket } from 'node:net';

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
