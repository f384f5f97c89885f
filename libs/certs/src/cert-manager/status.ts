import { type Certificate, isSameCa } from '@handfast/identity';
import type { Service } from '@handfast/topology';
import { type CertificateStatus, factsOf, isRenewalLate, type MeshStatus, rootStatus } from '../operations/status.ts';
import { leafOf, type Managed, readResources } from './resources.ts';
import { leavesOf, type Session } from './session.ts';
import { isBarred, readBundle, requireBundle, type TrustBundle, vouchesFor } from './trust-bundle.ts';

export interface ManagedStatus extends MeshStatus {
  /** Of the trust bundle, as a pod's /status shows it. */
  readonly trustDigest: string | undefined;
  readonly hasRevocations: boolean;
}

/** What cert-manager has issued, judged by the trust bundle. It changes nothing. */
export async function readStatus(session: Session, now: number): Promise<ManagedStatus> {
  const { cluster } = session;
  const [bundle, resources] = await Promise.all([readBundle(cluster), readResources(cluster)]);
  leavesOf(session, resources);
  requireBundle(cluster, bundle);
  const certificates = [...session.topology().services.values()].map((service) =>
    leafStatus(service, leafOf(resources, service.name), bundle, now),
  );
  const isOutlasted = (ca: Certificate) => bundle.cas.some((each) => isSameCa(each, ca) && each.notAfter > ca.notAfter);
  const roots = bundle.cas.filter((ca) => !isOutlasted(ca)).map((ca) => rootStatus(ca, now));
  return {
    ok: [...roots, ...certificates].every(({ state }) => state === 'ok' || state === 'revoked'),
    rotation: bundle.rotation?.step,
    roots,
    certificates,
    elsewhere: [],
    trustDigest: bundle.file?.digest,
    hasRevocations: bundle.revokedIds.length > 0,
  };
}

function leafStatus(
  { name, id }: Service,
  leaf: Managed | undefined,
  bundle: TrustBundle,
  now: number,
): CertificateStatus {
  const { notBefore = '', notAfter = '' } = leaf?.resource.status ?? {};
  const validity = leaf?.chain[0] ?? { notBefore: Date.parse(notBefore), notAfter: Date.parse(notAfter) };
  const isIssued = !Number.isNaN(validity.notAfter);
  const facts = {
    name,
    id,
    ...(isIssued && { notAfter: validity.notAfter }),
    ...(leaf?.chain[0] && factsOf(leaf.chain[0])),
  };
  const fault = (state: CertificateStatus['state'], code: string, problem: string, fix: string) => ({
    ...facts,
    state,
    code,
    problem,
    fix,
  });

  if (isBarred(bundle, id))
    return fault(
      'revoked',
      'CERT_REVOKED',
      `"${name}" is revoked`,
      `To admit it again, run: handfast certs issue ${name}`,
    );
  if (!leaf)
    return fault('missing', 'NOT_ISSUED', `${name} has no Certificate`, 'Apply what `handfast k8s generate` writes.');
  const why = `See why with \`kubectl describe certificate ${leaf.name}\`, and check that cert-manager runs.`;
  if (!isIssued) return fault('missing', 'NOT_ISSUED', `${name} has not been issued: ${leaf.message}`, why);
  if (now >= validity.notAfter) return fault('expired', 'CERT_EXPIRED', `${name} has expired: ${leaf.message}`, why);
  if (leaf.chain.length > 0 && !vouchesFor(bundle, leaf.chain))
    return fault('invalid', 'UNKNOWN_CA', `The trust bundle lacks the root of ${name}`, 'Run: handfast certs init');
  if (isRenewalLate(validity, now))
    return fault('overdue', 'CERT_EXPIRING', `${name} has less than a third of its life left`, why);
  if (!leaf.isReady && !leaf.isIssuing)
    return fault('invalid', 'NOT_ISSUED', `${name} is not ready: ${leaf.message}`, why);
  return { ...facts, state: 'ok' };
}
