import { setTimeout as sleep } from 'node:timers/promises';
import { serviceNamed, type Topology } from '@handfast/topology';
import { sayingOnce } from '../../confirmation.ts';
import type { ReplicaFault } from '../../replica-status.ts';
import type { Cluster } from '../kubectl.ts';
import { podsIn } from '../pods.ts';
import { readHeldIdentities } from './held-identities.ts';
import { type Holdings, readHoldings } from './holdings.ts';
import { awaitRound, type SyncedPod } from './round.ts';

export interface SyncOptions {
  readonly timeout: number;
  /** Services whose pods are refreshed, but not waited for. */
  readonly skip: readonly string[];
  /** Called once, before the wait, with each mesh.yaml that the cluster holds. */
  readonly onHoldings: (topologies: readonly Topology[]) => void;
  readonly onNote: (note: string) => void;
}

export interface SyncReport {
  readonly pods: readonly SyncedPod[];
  /** Services whose identity could not be compared with the cluster's. */
  readonly uncheckedIdentities: readonly string[];
}

/** A long wait reads the cluster again this often, since it may be given something newer meanwhile. */
const ROUND_MS = 10_000;
const LEAST_ROUND_MS = 5000;

/** Has the pods load what the cluster holds, and tells how far each has got. It changes only their annotations. */
export async function syncPods(cluster: Cluster, options: SyncOptions): Promise<SyncReport> {
  const deadline = performance.now() + options.timeout;
  const onNote = sayingOnce(options.onNote);
  const pods = podsIn(cluster);
  const { skip } = options;
  const identitiesFor = async ({ services }: Holdings) => {
    const awaited = services.map(({ name }) => name).filter((name) => !skip.includes(name));
    return readHeldIdentities(cluster, awaited, await pods.list(Infinity));
  };
  try {
    let holdings = await readHoldings(cluster, await pods.list());
    const known = [...holdings.services.map(({ name }) => name), ...holdings.strays.map(({ service }) => service)];
    for (const name of skip.filter((each) => !known.includes(each)))
      for (const topology of holdings.topologies) serviceNamed(topology, name);
    options.onHoldings(holdings.topologies);
    const [isHurried, firstIdentities] = await Promise.all([
      pods.refresh(holdings.services, onNote),
      identitiesFor(holdings),
    ]);
    let identities = firstIdentities;

    const firstFaults = new Map<string, readonly ReplicaFault[]>();
    for (let isFirst = true; ; isFirst = false) {
      const start = performance.now();
      const report = await awaitRound({
        pods,
        holdings,
        identities,
        skip,
        timeout: Math.min(ROUND_MS, deadline - start),
        onNote,
        staleFaultsOf(pod, faults) {
          // One that was there at first sight may be about an earlier file, unless it outlasts a round of refreshes.
          if (!firstFaults.has(pod)) firstFaults.set(pod, faults);
          return isHurried && !isFirst ? [] : (firstFaults.get(pod) ?? []);
        },
      });
      const has = (state: SyncedPod['state']) => report.some((pod) => pod.state === state);
      if (has('failed') || !has('behind') || performance.now() >= deadline) {
        const uncheckedIdentities = [...identities.keys()].filter((name) => !identities.get(name));
        return { pods: report, uncheckedIdentities };
      }
      // A round is over at once if it has no pod to ask, while one that cannot be asked is still leaving.
      await sleep(Math.max(0, Math.min(start + LEAST_ROUND_MS, deadline) - performance.now()));
      holdings = await readHoldings(cluster, await pods.list());
      identities = await identitiesFor(holdings);
    }
  } finally {
    pods.close();
  }
}
