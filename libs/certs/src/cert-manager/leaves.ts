import { HandfastError } from '@handfast/base';
import { type Certificate, isSameCa } from '@handfast/identity';
import { confirmPods, requireMounts } from './pod-confirmation.ts';
import { renew } from './renewal.ts';
import { keyOf, leafOf, type Managed, readResources, type Resources } from './resources.ts';
import { awaitRoot, findRoot } from './root.ts';
import { leavesOf, type Session } from './session.ts';
import { type Contents, isBarred, readBundle, requireBundle, SAME_FLAGS, vouchesFor } from './trust-bundle.ts';

export interface Issued {
  readonly service: string;
  readonly certificate: Certificate;
}

export interface Renewed {
  readonly issued: readonly Issued[];
  readonly resources: Resources;
}

/** Gives the named services, or all, new certificates. It admits no revoked service. */
export async function rotateLeaves(session: Session, names: readonly string[]): Promise<readonly Issued[]> {
  const { cluster, progress } = session;
  const [bundle, present] = await Promise.all([readBundle(cluster), readResources(cluster)]);
  leavesOf(session, present, names);
  const chosen: string[] = [];
  for (const { name, id } of session.topology().services.values()) {
    if (names.length > 0 && !names.includes(name)) continue;
    const problem = `"${name}" is revoked, and gets no new certificate`;
    const fix = `To admit it again, run \`handfast certs issue ${name}\`, ${SAME_FLAGS}.`;
    if (isBarred(bundle, id) && names.length > 0) throw new HandfastError('CERT_REVOKED', problem, fix);
    if (isBarred(bundle, id)) progress(`${problem}. ${fix}`);
    else if (leafOf(present, name)) chosen.push(name);
    else progress(`${name} has no Certificate, and is left alone`);
  }
  if (chosen.length === 0) return [];
  const { issued, resources } = await renewLeaves(session, chosen);
  await confirmPods(session, { names: chosen, resources });
  return issued;
}

/**
 * Has cert-manager renew these services' certificates, once it is sure that every pod trusts the root that will sign them.
 * The new certificate of a revoked ID starts in a later second than any before it, so that a time tells them apart.
 */
export async function renewLeaves(session: Session, names: readonly string[]): Promise<Renewed> {
  const { cluster } = session;
  let [bundle, present] = await Promise.all([readBundle(cluster), readResources(cluster)]);
  const among = (resources: Resources) => leavesOf(session, resources, names);
  leavesOf(session, present, names);
  refuseEarlyRotation(requireBundle(cluster, bundle));
  await requireMounts(session, bundle, names);
  if (bundle.cas.length > 1 && !bundle.rotation) ({ bundle } = await confirmPods(session));
  const root = findRoot(session, present);
  if (!(root instanceof HandfastError) && root.chain.length === 0) present = (await awaitRoot(session)).resources;

  const check = async (resources: Resources) => {
    refuseEarlyRotation(await readBundle(cluster));
    const signer = findRoot(session, resources);
    const [certificate] = signer instanceof HandfastError ? [] : signer.chain;
    if (certificate && !bundle.cas.some((ca) => isSameCa(ca, certificate))) throw untrustedIssuer();
  };
  // One that is being issued may already be in a pod, and so counts as old.
  const wantsFirst = (leaf: Managed) => isBarred(bundle, leaf.id) && leaf.chain.length === 0;
  const before = await renew(session, { among, wants: wantsFirst, check }, present);
  const wants = ({ name, id, revision, chain: [leaf] }: Managed) => {
    const old = among(before).find((each) => each.name === name);
    if (!leaf || !old || revision <= old.revision) return true;
    const cutoff = bundle.revokedIds.find((entry) => entry.id === id)?.before;
    return isBarred(bundle, id) && leaf.notBefore <= Math.max(old.chain[0]?.notBefore ?? 0, cutoff ?? 0);
  };
  const resources = await renew(session, { among, wants, check }, before);

  const issued = names.map((service) => {
    const { id, chain = [] } = leafOf(resources, service) ?? {};
    if (!chain[0] || !vouchesFor(bundle, chain)) throw untrustedIssuer();
    const [old] = leafOf(before, service)?.chain ?? [];
    if (isBarred(bundle, id) && old && keyOf(old) === keyOf(chain[0])) throw sameKey(service);
    return { service, certificate: chain[0] };
  });
  return { issued, resources };
}

/** Until every pod trusts the new root, a certificate from it would fail calls. */
function refuseEarlyRotation({ rotation }: Contents): void {
  if (!rotation || rotation.step === 'reissue' || rotation.step === 'drop') return;
  const problem = `No certificate may be renewed while a root rotation is at its "${rotation.step}" step`;
  const fix = `Let it finish. If it is not running, run \`handfast certs rotate --root\`, ${SAME_FLAGS}.`;
  throw new HandfastError('ROTATION_BLOCKED', problem, fix);
}

/** A certificate is public, so whoever stole the key would be admitted with the new one. */
function sameKey(service: string): HandfastError {
  const problem = `cert-manager has kept the key of "${service}", which therefore stays revoked`;
  const fix = "Set its Certificate's privateKey.rotationPolicy to Always, and run the same command again.";
  return new HandfastError('CERT_REVOKED', problem, fix);
}

function untrustedIssuer(): HandfastError {
  const problem = 'The Issuer signs with a root that the trust bundle does not hold';
  return new HandfastError('UNKNOWN_CA', problem, `To add it, run \`handfast certs init\`, ${SAME_FLAGS}.`);
}
