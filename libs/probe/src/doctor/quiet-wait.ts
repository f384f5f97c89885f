import { describeDuration } from '@handfast/base';
import { Ending } from '../connection/ending.ts';
import { explainLoss } from '../connection/explain.ts';
import { suspected } from '../connection/rejection.ts';
import type { Visit } from '../connection/visit.ts';
import { asInferred } from '../finding.ts';
import { bannerOf } from '../hello/server-reply.ts';
import { isCertificateInDoubt } from './certificate-doubt.ts';
import { failed, type Outcome } from './step.ts';

const AFTER_CERTIFICATE_MS = 1000;
const OTHERWISE_MS = 200;

/** With nothing that may be sent, the only sign of being accepted is that the server does not hang up. */
export async function waitForRefusal(visit: Visit, handshakeMs: number): Promise<Outcome> {
  const { link, wasAsked } = visit;
  const ms = Math.round(Math.max(wasAsked ? AFTER_CERTIFICATE_MS : OTHERWISE_MS, 3 * handshakeMs));
  let timer: NodeJS.Timeout | undefined;
  let banner: string | undefined;
  link.liftDeadline();
  const ending = await link.until<undefined>((give) => {
    link.socket.on('data', (bytes: Buffer) => {
      banner ??= bannerOf(bytes);
      // The banner may be an error line, which only a hang-up after it tells from a greeting.
      if (!isCertificateInDoubt(visit)) give(undefined);
    });
    // If this process was held up, a refusal may be waiting to be read. An immediate runs after that.
    timer = setTimeout(() => setImmediate(give, undefined), Math.min(ms, link.dial.timeout));
  });
  clearTimeout(timer);

  if (ending && banner !== undefined)
    return failed(suspected(visit, `it asked for a certificate, said "${banner}", and hung up`));
  if (ending) {
    const findings = explainLoss(visit, ending);
    // A clean close gives no reason, and may be all that this server ever does.
    return failed(ending === Ending.CLOSE ? findings.map(asInferred) : findings);
  }
  if (banner !== undefined) {
    const doubt = isCertificateInDoubt(visit) ? ' and stays open, so acceptance is inferred' : '';
    return { findings: [], detail: `it says "${banner}"${doubt}` };
  }
  const open = `still open after ${describeDuration(Math.min(ms, link.dial.timeout))}`;
  return {
    findings: [],
    detail: `${open}${wasAsked ? ', so acceptance is inferred' : ''}; to send a request, give a URL`,
  };
}
