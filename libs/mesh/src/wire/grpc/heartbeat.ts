import type { Http2Session } from 'node:http2';
import { HandfastError, runningTime } from '@handfast/base';

const EVERY_MS = 15_000;
const TIMEOUT_MS = 15_000;

/** Returns a function to call at each tick. A frozen process still answers TCP, but not an HTTP/2 ping. */
export function heartbeatOf(
  session: Http2Session,
  label: string,
  onSilence: (fault: HandfastError) => void,
): (now: number) => void {
  let pingedAt = runningTime();
  let awaitsPong = false;
  return (now) => {
    if (session.destroyed || session.closed || now - pingedAt < (awaitsPong ? TIMEOUT_MS : EVERY_MS)) return;
    if (!awaitsPong) {
      [pingedAt, awaitsPong] = [now, true];
      session.ping(() => (awaitsPong = false));
      return;
    }
    const problem = `${label} did not answer a ping in ${TIMEOUT_MS} ms`;
    onSilence(new HandfastError('TIMEOUT', problem, 'Check whether it is frozen.'));
  };
}
