import type { Certificate } from '@handfast/identity';
import type { Link } from './link.ts';
import type { Replica } from './replica.ts';

const MAX_DIALS = 8;

export interface Demand {
  /** Whether calls share a link. */
  readonly isShared: boolean;
  readonly waitingCalls: number;
  readonly connectionsPerReplica: number;
  /** That of our own certificate. */
  readonly root: Certificate;
}

/** Yields a replica for each dial that a pool should start now. Each has to be started before the next is asked for. */
export function* dialsFor<L extends Link>(replicas: readonly Replica<L>[], demand: Demand): Generator<Replica<L>> {
  for (const replica of replicas)
    for (let due = replica.dialsDue(demand.root, Date.now()); due > 0; due--) yield replica;
  if (demand.isShared) yield* replicas.filter(lacksRoom);
  else yield* growth(replicas, demand);
}

const lacksRoom = ({ dials, isShort, fault, links }: Replica) =>
  dials === 0 && (isShort || fault !== undefined) && !links.some(({ hasRoom }) => hasRoom);

/** A replica that has missed its turn gets one more link. Those for waiting calls go to the one with the fewest first. */
function* growth<L extends Link>(replicas: readonly Replica<L>[], demand: Demand): Generator<Replica<L>> {
  const load = ({ links, dials }: Replica<L>) => links.length + dials;
  const mayGrow = (replica: Replica<L>) =>
    replica.dials < (replica.fault ? 1 : MAX_DIALS) && load(replica) < demand.connectionsPerReplica;
  const connected = replicas.filter(({ isConnected }) => isConnected);
  yield* connected.filter((replica) => replica.isShort && replica.dials === 0 && mayGrow(replica));

  const wanted = connected.filter(({ isShort, health, free }) => free.length === 0 && (isShort || !health.out));
  for (let lacking = demand.waitingCalls - wanted.reduce((sum, { dials }) => sum + dials, 0); lacking > 0; lacking--) {
    const [replica] = wanted.filter(mayGrow).toSorted((one, other) => load(one) - load(other));
    if (!replica) return;
    yield replica;
  }
}
