import type { Http2Session } from 'node:http2';
import { HandfastError } from '@handfast/identity';

const EVERY_MS = 15_000;
const TIMEOUT_MS = 15_000;

/** Returns a function to call at each tick. A frozen process still answers TCP, but not an HTTP/2 ping. */
export function heartbeatOf(
  session: Http2Session,
  label: string,
  onSilence: (fault: HandfastError) => void,
): (now: number) => void {
  let pingedAt = Date.now();
  let awaitsPong = false;
  return (now) => {
    if (session.destroyed || session.closed || now - pingedAt < (awaitsPong ? TIMEOUT_MS : EVERY_MS)) return;
    if (!awaitsPong) {
      [pingedAt, awaitsPong] = [now, true];
      session.ping(() => (awaitsPong = false));
      return;
    }
    // If it was this process that stood still, the answer is waiting to be read.
    setImmediate(() => {
      if (awaitsPong)
        onSilence(
          new HandfastError(
            'TIMEOUT',
            `${label} did not answer a ping in ${TIMEOUT_MS} ms`,
            'Check whether it is frozen.',
          ),
        );
    });
  };
}
