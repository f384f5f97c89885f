import type { Socket } from 'node:net';
import { Timer } from '@handfast/base';

type Done = (error?: Error | null) => void;

/** Long enough to read what has already arrived. */
const READ_MS = 50;

/**
 * A server may answer an upload early and close. The next write then fails, and Node would destroy the socket with that
 * answer unread. So the failure of a write is held back for a moment.
 */
export function readPastWriteErrors(socket: Socket): void {
  const later =
    (done: Done): Done =>
    (error) => {
      if (error && !socket.destroyed) new Timer(READ_MS, () => done(error)).unref();
      else done(error);
    };
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, later(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, later(done));
}
