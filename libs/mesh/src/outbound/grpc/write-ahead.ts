import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { destroyAfter, LINGER_MS } from '../../connection/linger.ts';
import { CONNECTION_WINDOW_BYTES } from '../../wire/grpc/window.ts';

/** The first release of each major that is known to read while it writes. */
const READS_ON: Readonly<Record<string, number>> = { 24: 24, 26: 15 };
/** More than a Handfast server lets be on its way. A peer that has not read this much is waited for. */
const AHEAD_BYTES = 2 * CONNECTION_WINDOW_BYTES;

/**
 * What to run an HTTP/2 session on. Older releases of node:http2 read nothing while a write is unfinished, so two ends
 * that both write more than the kernel holds wait for each other for ever. There, writes are reported as done at once.
 */
export function transportFor(socket: TLSSocket): Duplex {
  const [major = '', minor = ''] = process.versions.node.split('.');
  return Number(minor) >= (READS_ON[major] ?? Infinity) ? socket : writingAhead(socket);
}

function writingAhead(socket: TLSSocket): Duplex {
  const transport = new Duplex({
    read: () => void socket.resume(),
    writev(writes, done) {
      const bytes = Buffer.concat(writes.map(({ chunk }) => chunk as Buffer));
      if (socket.writableLength > AHEAD_BYTES) return void socket.write(bytes, () => done());
      socket.write(bytes);
      done();
    },
    final(done) {
      socket.end();
      done();
    },
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  socket.on('data', (chunk: Buffer) => transport.push(chunk) || socket.pause());

  // Shown an end, Node starts a shutdown, and a write during that fails an assertion. So it is shown only a close, once
  // it has read what has arrived, which may be a GOAWAY or the end of a call.
  const closeIfRead = () => transport.readableLength > 0 || transport.isPaused() || transport.destroy();
  function onOver(): void {
    socket.off('end', onOver).off('close', onOver);
    transport.on('resume', () => setImmediate(closeIfRead));
    destroyAfter(transport, LINGER_MS);
    closeIfRead();
  }
  socket.on('end', onOver).on('close', onOver);
  return transport;
}
