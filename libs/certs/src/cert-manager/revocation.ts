import { HandfastError } from '@handfast/base';
import { type RevokedId, trustDomainOf } from '@handfast/identity';
import { serviceNamed } from '@handfast/topology';
import type { ReplicaStatus } from '../fleet/replica-status.ts';
import { cannotConfirm } from '../fleet/replica-survey.ts';
import { type Issued, renewLeaves } from './leaves.ts';
import {
  awaitedIn,
  confirmPods,
  notEnforced,
  refreshPods,
  requireMounts,
  unknownPods,
  unmountedFault,
} from './pod-confirmation.ts';
import { leafOf, readResources } from './resources.ts';
import { leavesOf, type Session } from './session.ts';
import {
  type Contents,
  isBarred,
  readBundle,
  requireBundle,
  SAME_FLAGS,
  TRUST_BUNDLE,
  updateBundle,
} from './trust-bundle.ts';

const LOST = 'a revocation that the trust bundle has lost';
const REVOKE_ANEW = 'run `certs revoke`, and then `certs issue`';

/** Revokes every certificate of the service, also those to come. It need not be in mesh.yaml any more. */
export async function revokeId(session: Session, name: string): Promise<string> {
  const { cluster, progress } = session;
  const id = await idOf(session, name);
  const written = await updateBundle(cluster, (present) => {
    const old = entryOf(requireBundle(cluster, present), id);
    // A new time at each run, by which a `certs issue` that is under way sees that it has been overruled.
    const since = Math.max(Math.floor(Date.now() / 1000) * 1000, (old?.since ?? 0) + 1000);
    return withEntry(present, { ...old, id, since });
  });
  progress(`${id} is listed in the ConfigMap ${TRUST_BUNDLE}`);

  const unmounted = await unmountedFault(session, written);
  if (unmounted) {
    await refreshPods(session);
    throw unmounted;
  }
  const { bundle, older } = await confirmPods(session);
  if (!isBarred(bundle, id)) throw overruled(`"${name}" was admitted again meanwhile`);
  if (older.length > 0) throw notEnforced(older, `"${name}"`, [id]);
  return id;
}

/** Renews the services' certificates, and admits those that were revoked, from their new certificates on. */
export async function issueLeaves(session: Session, names: readonly string[]): Promise<readonly Issued[]> {
  const { cluster } = session;
  const idFor = (name: string) => serviceNamed(session.topology(), name).id;
  const ids = names.map(idFor);
  const before = requireBundle(cluster, await readBundle(cluster));
  const listed = ids.filter((id) => entryOf(before, id));
  if (listed.length > 0) await requireMounts(session, before);
  const { issued, resources } = await renewLeaves(session, names);

  await updateBundle(cluster, (present) =>
    issued.reduce<Contents>(
      (contents, { service, certificate }) => {
        const id = idFor(service);
        const { since, before: cutoff = 0 } = entryOf(contents, id) ?? {};
        if (since === undefined) return contents;
        if (since !== entryOf(before, id)?.since || certificate.notBefore <= cutoff)
          throw overruled(`"${service}" was revoked meanwhile, and stays so`);
        return withEntry(contents, { id, before: certificate.notBefore });
      },
      requireBundle(cluster, present),
    ),
  );

  const { older = [] } = listed.length > 0 ? await confirmPods(session) : {};
  const lagOf = (status: ReplicaStatus, present: Contents) =>
    remembers(status, present, ids) ? `remembers ${LOST}: ${REVOKE_ANEW}` : undefined;
  const { bundle } = await confirmPods(session, { names, resources, lagOf });
  const barred = names.find((name) => isBarred(bundle, idFor(name)));
  if (barred !== undefined) throw overruled(`"${barred}" was revoked meanwhile, and stays so`);
  await requireAdmission(session, bundle, ids);
  if (older.length > 0) throw notEnforced(older, 'the revoked certificates', ['their fingerprints']);
  return issued;
}

/** A running pod forgets no revocation, even if its line is taken out by hand or the ConfigMap is made anew. */
function remembers(status: ReplicaStatus, bundle: Contents, ids: readonly string[]): boolean {
  const barred = [status, ...status.workers.map(([, worker]) => worker)].flatMap((each) => each.barred);
  return ids.some((id) => barred.includes(id) && !isBarred(bundle, id));
}

/** The service's own pods may have started since, and know nothing of what their peers remember. */
async function requireAdmission(session: Session, bundle: Contents, ids: readonly string[]): Promise<void> {
  const peers = awaitedIn(session, bundle);
  const readings = await session.pods.survey(peers);
  for (const { name } of peers.filter(cannotConfirm)) session.unasked.add(name);
  for (const { where } of readings.filter(({ state }) => state === 'silent')) session.unasked.add(where);
  await unknownPods(session);
  const refusing = readings
    .filter((reading) => reading.state === 'running' && remembers(reading.status, bundle, ids))
    .map(({ service, where }) => `${service} (${where})`);
  if (refusing.length === 0) return;
  const problem = `These remember ${LOST}, and refuse the new certificate: ${refusing.join(', ')}`;
  throw new HandfastError('NOT_CONFIRMED', problem, `To admit it, ${REVOKE_ANEW}, ${SAME_FLAGS}.`);
}

async function idOf(session: Session, name: string): Promise<string> {
  const resources = await readResources(session.cluster);
  const issuedTo = leafOf(resources, name)?.id;
  const isGone = !session.topology().services.has(name);
  if (isGone && issuedTo !== undefined && trustDomainOf(issuedTo) !== undefined) return issuedTo;
  // With another cluster's mesh.yaml, the ID would be nobody's.
  leavesOf(session, resources, leafOf(resources, name) ? [name] : []);
  return serviceNamed(session.topology(), name).id;
}

const entryOf = ({ revokedIds }: Contents, id: string) => revokedIds.find((entry) => entry.id === id);

function withEntry(contents: Contents, entry: RevokedId): Contents {
  return { ...contents, revokedIds: [...contents.revokedIds.filter(({ id }) => id !== entry.id), entry] };
}

function overruled(problem: string): HandfastError {
  return new HandfastError(
    'NOT_CONFIRMED',
    problem,
    'Find out who did that. To overrule it, run the same command again.',
  );
}
