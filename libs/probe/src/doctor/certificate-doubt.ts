import { suspected } from '../connection/rejection.ts';
import type { Visit } from '../connection/visit.ts';
import type { Finding } from '../finding.ts';

/** What nginx and its like answer when they check the client's certificate after the handshake. */
const CERTIFICATE_STATUSES = new Set([400, 401, 403, 495, 496]);

/** The server asked for a certificate and has not said that it admits us, and ours is missing or flawed. */
export function isCertificateInDoubt({ wasAsked, session, client }: Visit): boolean {
  const isAdmitted = session?.alpn?.startsWith('handfast.') ?? false;
  return wasAsked === true && !isAdmitted && (client.own?.flaws.length ?? 1) > 0;
}

/** Reads the HTTP status that answered `what` as a refusal of our certificate, if it can be one. */
export function refusalByStatus(visit: Visit, what: string, status: number): Finding[] | undefined {
  if (!isCertificateInDoubt(visit) || !CERTIFICATE_STATUSES.has(status)) return undefined;
  return suspected(visit, `it asked for a certificate, and answered ${what} with ${status}`);
}
