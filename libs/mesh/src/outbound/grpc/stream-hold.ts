import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { USUAL_BYTES } from '../../wire/grpc/window.ts';

const MAX_HOLD_MS = 250;

/**
 * A Handfast server narrows a wide window when it sees a stream, and a writer that started sooner would run far ahead of
 * its reader. So this holds a new stream's messages until the server has done so.
 */
export function streamHoldOn(session: ClientHttp2Session): (stream: ClientHttp2Stream) => void {
  const held = new Map<ClientHttp2Stream, NodeJS.Timeout>();
  function release(stream: ClientHttp2Stream): void {
    clearTimeout(held.get(stream));
    held.delete(stream);
    stream.uncork();
  }
  session.on('remoteSettings', () => [...held.keys()].forEach(release));
  return (stream) => {
    if ((session.remoteSettings.initialWindowSize ?? 0) <= USUAL_BYTES) return;
    stream.cork();
    held.set(stream, setTimeout(release, MAX_HOLD_MS, stream).unref());
  };
}
