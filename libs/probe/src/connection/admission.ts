import { TLSSocket } from 'node:tls';
import { ACCEPTED, expectsVerdict, readVerdict } from '@handfast/mesh/verdict';
import type { Finding } from '../finding.ts';
import { Ending } from './ending.ts';
import { explainLoss } from './explain.ts';
import { rateLimited, rejected } from './rejection.ts';
import type { Visit } from './visit.ts';

/** Hears whether a Handfast server admits us. Undefined for any other server, which gives no verdict. */
export async function hearVerdict(visit: Visit): Promise<Finding[] | undefined> {
  const { socket } = visit.link;
  if (!(socket instanceof TLSSocket) || !expectsVerdict(socket)) return undefined;
  const verdict = await visit.link.until<string>((give) => readVerdict(socket, give));
  if (verdict instanceof Ending) return explainLoss(visit, verdict);
  if (verdict === 'RATE_LIMITED') return [rateLimited(visit, `${visit.label} turned the connection away`)];
  return verdict === ACCEPTED ? [] : rejected(visit, `it said ${verdict}`, verdict);
}
