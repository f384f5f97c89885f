import type { certManager, MeshStatus } from '@handfast/certs';
import type { Finding } from '@handfast/probe';
import { found } from './pod-findings.ts';
import type { PodSighting } from './pod-sighting.ts';

/** A change that was made without `--context` is only in the development CA's folder. */
export function undeliveredFromFolder(
  { name, service, answer }: PodSighting,
  folder: MeshStatus,
  flags: string,
): Finding[] {
  const ours = folder.certificates.find((each) => each.name === service);
  if (!answer || !ours) return [];
  const fix = `To deliver what the CA here has, run: handfast certs init ${flags}`;
  if (ours.state === 'revoked')
    return answer.faults.some(({ code }) => code === 'CERT_REVOKED')
      ? []
      : [found('NOT_CONFIRMED', `Pod ${name} has not heard that ${service} is revoked`, fix)];
  return ours.serial === undefined || ours.serial === answer.certificate.serial
    ? []
    : [found('NOT_CONFIRMED', `Pod ${name} has another certificate than the CA here last issued`, fix)];
}

export function undeliveredFromCertManager(
  { name, service, answer }: PodSighting,
  held: certManager.ManagedStatus,
  flags: string,
): Finding[] {
  const ours = held.certificates.find((each) => each.name === service);
  // A revoked pod takes no new roots, and it is the others that keep it out.
  if (!answer || ours?.state === 'revoked') return [];
  const { trustDigest } = answer.status.fields;
  const sync = `Run: handfast k8s sync ${flags}`;
  if (trustDigest === undefined && held.hasRevocations) {
    const problem = `Pod ${name} runs an older release, which does not know of the revocations`;
    return [found('NOT_ENFORCED', problem, 'Upgrade it, or add what is revoked to `deny` in mesh.yaml.')];
  }
  if (trustDigest !== undefined && trustDigest !== held.trustDigest)
    return [found('NOT_CONFIRMED', `Pod ${name} has not loaded the trust bundle`, sync)];
  // For a minute or two after each of cert-manager's own renewals, this is as it should be.
  return ours?.serial === undefined || ours.serial === answer.certificate.serial
    ? []
    : [found('NOT_CONFIRMED', `Pod ${name} has not yet loaded its latest certificate`, sync, 'warning')];
}
