import { describeDuration } from '@handfast/identity';
import { Ending } from '../connection/ending.ts';
import { explainLoss } from '../connection/explain.ts';
import type { Visit } from '../connection/visit.ts';
import { asWarning } from '../finding.ts';
import { bannerOf } from '../hello/server-reply.ts';
import { failed, type Outcome } from './step.ts';

const AFTER_CERTIFICATE_MS = 1000;
const OTHERWISE_MS = 200;

/** With nothing that may be sent, the only sign of being accepted is that the server does not hang up. */
export async function waitForRefusal(visit: Visit, handshakeMs: number): Promise<Outcome> {
  const { link, wasAsked } = visit;
  const ms = Math.round(Math.max(wasAsked ? AFTER_CERTIFICATE_MS : OTHERWISE_MS, 3 * handshakeMs));
  let timer: NodeJS.Timeout | undefined;
  link.liftDeadline();
  const heard = await link.until<Buffer | undefined>((give) => {
    link.socket.once('data', give);
    // If this process was held up, a refusal may be waiting to be read. An immediate runs after that.
    timer = setTimeout(() => setImmediate(give, undefined), Math.min(ms, link.dial.timeout));
  });
  clearTimeout(timer);

  if (heard instanceof Ending) {
    const findings = explainLoss(visit, heard);
    const hasJustClosed = heard === Ending.CLOSE && !wasAsked;
    return failed(hasJustClosed ? findings.map(asWarning) : findings);
  }
  if (heard) return { findings: [], detail: `it says "${bannerOf(heard)}"` };
  const open = `still open after ${describeDuration(Math.min(ms, link.dial.timeout))}`;
  return {
    findings: [],
    detail: `${open}${wasAsked ? ', so acceptance is inferred' : ''}; to send a request, give a URL`,
  };
}
