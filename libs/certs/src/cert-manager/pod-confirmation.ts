import { describeDuration, HandfastError, printable } from '@handfast/base';
import type { Service } from '@handfast/topology';
import { awaitConfirmation, type Replicas } from '../fleet/confirmation.ts';
import { belongsTo, holdsFiles, type Pod, sourcesOf } from '../fleet/kubernetes/pod-list.ts';
import { type ReplicaStatus, withFault } from '../fleet/replica-status.ts';
import { cannotConfirm } from '../fleet/replica-survey.ts';
import { leafOf, readResources, type Resources } from './resources.ts';
import type { Session } from './session.ts';
import { type Contents, isBarred, readBundle, TRUST_BUNDLE, type TrustBundle } from './trust-bundle.ts';

export interface Expectation {
  /** Default: all. Those that are revoked or skipped are never waited for. */
  readonly names?: readonly string[];
  /** Given these, a pod must also show its service's certificate. */
  readonly resources?: Resources;
  /** A further reason that a pod is not there yet. */
  readonly lagOf?: (status: ReplicaStatus, bundle: TrustBundle) => string | undefined;
  /** How long to allow a service with no admin port. Without it, such a service is only named. */
  readonly settle?: number;
}

export interface Confirmation {
  /** What the pods have confirmed. Another command may have written it meanwhile. */
  readonly bundle: TrustBundle;
  /** Those that have the roots, and are of a release that passes over the revocations. */
  readonly older: readonly string[];
}

const REREAD_MS = 3000;
const LIST_MS = 5000;

/** Waits until the pods have loaded what the cluster holds. */
export async function confirmPods(session: Session, expectation: Expectation = {}): Promise<Confirmation> {
  const { cluster, pods, timeout, unasked, progress } = session;
  const { names, settle } = expectation;
  let { resources } = expectation;
  let [bundle] = await Promise.all([readBundle(cluster), pods.list(LIST_MS)]);
  let readAt = performance.now();
  const services = awaitedIn(session, bundle, names);
  for (const { name } of services.filter(cannotConfirm)) {
    if (settle === undefined) progress(`${name} has no admin port to confirm by`);
    unasked.add(name);
  }

  // Another command, or cert-manager, may overtake what is waited for. Pods would then never show it.
  const reread = async () => {
    if (performance.now() - readAt < REREAD_MS) return;
    [bundle, resources] = await Promise.all([readBundle(cluster), resources && readResources(cluster)]);
    readAt = performance.now();
  };
  const older = new Set<string>();
  const fleet: Replicas = {
    ...pods,
    survey: () => {
      older.clear();
      return pods.survey(services.filter(({ id }) => !isBarred(bundle, id)));
    },
    recheck: async (_services, laggards) => {
      await reread();
      return pods.recheck(
        services.filter(({ id }) => !isBarred(bundle, id)),
        laggards,
      );
    },
  };
  await refreshPods(session, names);
  const holdouts = await awaitConfirmation({
    fleet,
    services,
    timeout,
    settle: settle ?? 0,
    progress,
    lagOf(status, service, { where }) {
      if (isOlderRelease(status)) older.add(`${service} (${where})`);
      const leaf = resources && leafOf(resources, service);
      const lag =
        bundleLag(status, bundle) ??
        (leaf && status.serial !== leaf.chain[0]?.serial ? 'has not loaded its new certificate' : undefined) ??
        expectation.lagOf?.(status, bundle);
      return lag && withFault(lag, status);
    },
  });
  if (holdouts.length === 0) return { bundle, older: [...older] };
  throw new HandfastError(
    'NOT_CONFIRMED',
    `After ${describeDuration(timeout)} these have not confirmed: ${holdouts.map(({ description }) => description).join('; ')}`,
    `Mend or delete the pod, and run the same command again. To go on without it, add: --skip ${[...new Set(holdouts.map(({ service }) => service))].join(' ')}`,
  );
}

/** Without `names`, also the pods that mesh.yaml does not know. */
export async function refreshPods(session: Session, names?: readonly string[]): Promise<void> {
  const services = [...session.topology().services.values()].filter(({ name }) => names?.includes(name) ?? true);
  await session.pods.refresh(services, session.progress, names ? [] : await unknownPods(session));
}

/** Those that mount the trust bundle and are not in mesh.yaml, which may be out of date. They count as unasked. */
export async function unknownPods({ pods, topology, unasked, progress }: Session): Promise<Pod[]> {
  const services = [...topology().services.keys()];
  const unknown = (await pods.list(LIST_MS)).filter(
    (pod) => holdsFiles(pod) && mountsBundle(pod) && !services.some((name) => belongsTo(name, pod)),
  );
  for (const name of unknown.map(({ metadata }) => `pod ${printable(metadata.name)}`)) {
    progress(`${name} mounts the trust bundle, but is of no service in mesh.yaml, and is not awaited`);
    unasked.add(name);
  }
  return unknown;
}

export function awaitedIn(session: Session, bundle: Contents, names?: readonly string[]): Service[] {
  return [...session.topology().services.values()].filter(
    ({ name, id }) => (names?.includes(name) ?? true) && !session.skip.includes(name) && !isBarred(bundle, id),
  );
}

const mountsBundle = ({ spec }: Pod): boolean =>
  (spec?.volumes ?? []).some((volume) => sourcesOf(volume, 'configMap').some(({ name }) => name === TRUST_BUNDLE));

const isOlderRelease = ({ fields }: ReplicaStatus): boolean => fields['trustDigest'] === undefined;

function bundleLag(status: ReplicaStatus, { file }: TrustBundle): string | undefined {
  const roots = file?.roots.map(({ fingerprint }) => fingerprint) ?? [];
  const isLoaded = isOlderRelease(status)
    ? status.roots.toSorted().join() === roots.toSorted().join()
    : status.fields['trustDigest'] === file?.digest;
  return isLoaded ? undefined : 'has not loaded the trust bundle';
}

/** A pod that trusts the ca.crt of its own Secret would hear of no revocation, and would jump to a new root alone. */
export async function unmountedFault(
  session: Session,
  bundle: Contents,
  names?: readonly string[],
): Promise<HandfastError | undefined> {
  const services = awaitedIn(session, bundle, names);
  const strangers = (await session.pods.list(LIST_MS)).filter(
    (pod) => holdsFiles(pod) && services.some(({ name }) => belongsTo(name, pod)) && !mountsBundle(pod),
  );
  if (strangers.length === 0) return undefined;
  return new HandfastError(
    'NOT_CONFIRMED',
    `These pods do not mount the ConfigMap ${TRUST_BUNDLE}, so nothing in it holds for them: ${strangers.map(({ metadata }) => printable(metadata.name)).join(', ')}`,
    "Mount its ca.crt in place of the Secret's, and run the same command again. To go on without a service, add --skip.",
  );
}

export async function requireMounts(session: Session, bundle: Contents, names?: readonly string[]): Promise<void> {
  const fault = await unmountedFault(session, bundle, names);
  if (fault) throw fault;
}

export function notEnforced(older: readonly string[], what: string, ids: readonly string[]): HandfastError {
  return new HandfastError(
    'NOT_ENFORCED',
    `These run an older release of Handfast, and still admit ${what}: ${older.join(', ')}`,
    `Upgrade them, or add ${ids.join(' and ')} to \`deny\` in mesh.yaml and apply that.`,
  );
}
