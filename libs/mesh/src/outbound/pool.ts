import { HandfastError, runningTime } from '@handfast/base';
import type { Action } from '@handfast/topology';
import { detached } from '../call/request-scope.ts';
import type { Connection } from '../connection/connection.ts';
import type { DrainDeadline } from '../connection/drain-deadline.ts';
import { socketFault } from '../connection/socket-fault.ts';
import { closedFault } from '../member/closed-fault.ts';
import type { Member } from '../member/member.ts';
import type { Protocol } from '../telemetry/refusals.ts';
import { CallRecord } from './call-record.ts';
import { dial, labelOf } from './dial.ts';
import { Discovery, keyOf } from './discovery.ts';
import type { Link } from './link.ts';
import { mostTelling, Replica } from './replica.ts';
import { RetryBudget } from './retry.ts';

type PoolMember = Pick<
  Member,
  'identity' | 'ledger' | 'limits' | 'metrics' | 'onChange' | 'ownFault' | 'refusals' | 'service' | 'topology'
>;

export interface LinkKind<L extends Link> {
  readonly protocol: Protocol;
  /** HTTP/2 carries many calls on one link; HTTP/1.1 carries one. */
  readonly isShared: boolean;
  open(connection: Connection, label: string): L;
}

/** Is given a link that it has to release, or the reason that there is none. */
export type Taker<L> = (result: L | HandfastError) => void;

export type PoolState = 'idle' | 'connecting' | 'ready' | 'failing' | 'closed';

const UPKEEP_MS = 100;
const MAX_DIALS = 8;
/** A link this close to its certificate's end is a last resort. */
const ENDING_MS = 1000;
/** A stale link that has rested this long is not worth replacing. */
const RESTED_MS = 2000;

/**
 * The connections to one service. Calls take turns over the replicas that are connected, and never wait for one that
 * is not while another is. A link is replaced by connecting first and switching after.
 */
export class Pool<L extends Link> {
  readonly budget = new RetryBudget();
  isClosed = false;
  readonly #member: PoolMember;
  readonly #service: string;
  readonly #kind: LinkKind<L>;
  readonly #discovery: Discovery;
  /** When each began to wait, in order. */
  readonly #waiting = new Map<Taker<L>, number>();
  readonly #dialling = new Set<() => void>();
  #replicas: Replica<L>[] = [];
  #noReplicas: HandfastError | undefined;
  #cursor = 0;
  #isServing = false;
  #lastUsedAt = -Infinity;
  #upkeptAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;

  constructor(member: PoolMember, service: string, kind: LinkKind<L>) {
    this.#member = member;
    this.#service = service;
    this.#kind = kind;
    this.#discovery = new Discovery(member, service, kind.protocol, () => this.#upkeep());
    member.onChange(() => (this.#upkeptAt = -Infinity));
  }

  get isConnected(): boolean {
    return this.#replicas.some(({ links }) => links.some(({ isSpent }) => !isSpent));
  }

  get state(): PoolState {
    if (this.isClosed) return 'closed';
    if (this.isConnected) return 'ready';
    const replicas = this.#replicas;
    if (this.#noReplicas || (replicas.length > 0 && replicas.every(({ fault }) => fault))) return 'failing';
    return this.#dialling.size > 0 || this.#discovery.pending.length > 0 ? 'connecting' : 'idle';
  }

  /** The links, if calls wait because there may be no more of them. */
  get linksIfFull(): L[] | undefined {
    const connected = this.#replicas.filter(({ links }) => links.length > 0);
    const isFull = ({ links }: Replica<L>) => links.length >= this.#member.limits.connectionsPerReplica;
    return connected.length > 0 && connected.every(isFull) ? connected.flatMap(({ links }) => links) : undefined;
  }

  record(action: Action, isStream: boolean): CallRecord {
    return new CallRecord(this.#member.metrics.outbound, this.#service, action, isStream);
  }

  acquire(taker: Taker<L>): void {
    if (this.isClosed) return taker(closedFault());
    this.use();
    const link = this.#waiting.size === 0 ? this.#pick() : undefined;
    if (link) return taker(link);
    this.#waiting.set(taker, performance.now());
    this.#upkeep();
  }

  /** Says that calls are wanted, which is what keeps the pool connected and its addresses fresh. */
  use(): void {
    this.#lastUsedAt = runningTime();
    if (this.#lastUsedAt - this.#upkeptAt >= UPKEEP_MS) this.#upkeep();
  }

  withdraw(taker: Taker<L>): void {
    this.#waiting.delete(taker);
  }

  /** Takes no more calls. Those that wait for a connection still get one. */
  async close(deadline: DrainDeadline): Promise<void> {
    while (this.#waiting.size > 0 && deadline.leftMs() > 0) await new Promise((resolve) => setTimeout(resolve, 10));
    this.isClosed = true;
    clearTimeout(this.#timer);
    for (const abandon of this.#dialling) abandon();
    for (const taker of this.#waiting.keys()) this.#give(taker, closedFault());
    for (const link of this.#replicas.flatMap(({ links }) => links)) link.spend();
  }

  #pick(): L | undefined {
    const link = this.#next(Date.now() + ENDING_MS) ?? this.#next(-Infinity);
    link?.take();
    return link;
  }

  #next(outlasting: number): L | undefined {
    for (let tried = 0; tried < this.#replicas.length; tried++) {
      this.#cursor = (this.#cursor + 1) % this.#replicas.length;
      const { free = [], fault } = this.#replicas[this.#cursor] ?? {};
      // A full link is better than none, while no other can be had.
      const mayCrowd = outlasting === -Infinity && fault !== undefined;
      const at = free.findLastIndex((link) => !link.isSpent && link.endsAt > outlasting && (link.hasRoom || mayCrowd));
      if (at >= 0) return this.#kind.isShared ? free[at] : free.splice(at, 1)[0];
    }
    return undefined;
  }

  #give(taker: Taker<L>, result: L | HandfastError): void {
    this.#waiting.delete(taker);
    taker(result);
  }

  #serveWaiting(): void {
    // A taker that cannot use its link gives it back at once, and thousands in a row would overflow the stack.
    if (this.#isServing) return;
    this.#isServing = true;
    try {
      for (const taker of this.#waiting.keys()) {
        const link = this.#pick();
        if (!link) return;
        this.#give(taker, link);
      }
    } finally {
      this.#isServing = false;
    }
  }

  #upkeep(): void {
    if (this.isClosed) return;
    detached(() => {
      const now = runningTime();
      this.#upkeptAt = now;
      const isWanted = this.#waiting.size > 0 || now - this.#lastUsedAt < RESTED_MS;
      const isUrgent = this.#waiting.size > 0 && !this.isConnected;
      if (isWanted) this.#discovery.refresh(isUrgent);
      this.#listReplicas();
      this.#serveWaiting();
      this.#failHopeless();
      if (isWanted) this.#dialMore(isUrgent);

      // While calls wait, this timer is what keeps the process alive.
      clearTimeout(this.#timer);
      const rests = this.#replicas.map((replica) => replica.restLeft(isUrgent)).filter((rest) => rest > 0);
      if (this.#waiting.size > 0) this.#timer = setTimeout(() => this.#upkeep(), Math.min(UPKEEP_MS, ...rests));
    });
  }

  #listReplicas(): void {
    const found = this.#discovery.targets();
    this.#noReplicas = found instanceof HandfastError ? found : undefined;
    const before = new Map(this.#replicas.map((replica) => [keyOf(replica.target), replica]));
    const targets = new Map((found instanceof HandfastError ? [] : found).map((target) => [keyOf(target), target]));
    // Starting at a random one keeps a crowd of short-lived clients from all choosing the first.
    if (before.size === 0) this.#cursor = Math.floor(Math.random() * targets.size);
    this.#replicas = [...targets].map(([key, target]) => before.get(key) ?? new Replica<L>(target));
    for (const [key, { links }] of before) if (!targets.has(key)) for (const link of links) link.spend();
  }

  /** A call fails once every replica has been tried since it arrived. */
  #failHopeless(): void {
    if (this.isConnected) return;
    const isResolving = this.#discovery.pending.length > 0;
    for (const [taker, since] of this.#waiting) {
      if (isResolving || !this.#replicas.every((replica) => replica.hasFailedSince(since))) return;
      const fault = this.#noReplicas ?? mostTelling(this.#replicas.flatMap((replica) => replica.fault ?? []));
      if (!fault) return;
      this.#give(taker, fault);
    }
  }

  #dialMore(isUrgent: boolean): void {
    const rested = this.#replicas.filter((replica) => replica.restLeft(isUrgent) === 0);
    for (const replica of rested)
      for (let due = replica.dialsDue(this.#member.identity.root, Date.now()); due > 0; due--) this.#dial(replica);
    if (this.#kind.isShared) {
      const isShort = ({ fault, links }: Replica<L>) =>
        (this.#waiting.size > 0 || fault !== undefined) && !links.some(({ hasRoom }) => hasRoom);
      for (const replica of rested) if (replica.dials === 0 && isShort(replica)) this.#dial(replica);
      return;
    }

    // More links go only to replicas that are known to answer, and to the one with the fewest first.
    const { connectionsPerReplica } = this.#member.limits;
    const load = ({ links, dials }: Replica<L>) => links.length + dials;
    const proven = rested.filter(({ links }) => links.length > 0);
    let lacking = this.#waiting.size - proven.reduce((sum, { dials }) => sum + dials, 0);
    for (; lacking > 0; lacking--) {
      const [replica] = proven
        .filter((each) => each.dials < (each.fault ? 1 : MAX_DIALS) && load(each) < connectionsPerReplica)
        .toSorted((one, other) => load(one) - load(other));
      if (!replica) return;
      this.#dial(replica);
    }
  }

  #dial(replica: Replica<L>): void {
    replica.dials++;
    void dial(this.#member, replica.target, this.#dialling).then((result) => {
      replica.dials--;
      if (result instanceof HandfastError) replica.failed(result);
      else if (this.isClosed || !this.#replicas.includes(replica)) result.socket.destroy();
      else this.#adopt(replica, result);
      this.#upkeep();
    });
  }

  #adopt(replica: Replica<L>, connection: Connection): void {
    if (connection.socket.destroyed) return replica.failed(socketFault(undefined, labelOf(replica.target)));
    const link = this.#kind.open(connection, labelOf(replica.target));
    const replaced = replica.links.find(({ isStale }) => isStale);
    replica.succeeded();
    replica.links.push(link);
    replica.offer(link);
    link.onChange = () => {
      if (link.isSpent && replica.links.includes(link)) {
        replica.remove(link);
        this.#upkeptAt = -Infinity;
      }
      if (!link.isSpent && link.calls === 0 && !this.#kind.isShared) replica.offer(link);
      this.#serveWaiting();
    };
    link.onStale = () => {
      queueMicrotask(() => this.#upkeptAt === -Infinity && this.#upkeep());
      this.#upkeptAt = -Infinity;
    };
    this.#member.ledger.add(connection, {
      retire: () => link.retire(),
      cut: (reason) => link.cut(reason),
      tick: (now) => {
        const rested = link.calls === 0 ? now - link.lastUsedAt : 0;
        if (rested >= (link.isStale ? RESTED_MS : this.#member.limits.idleMs / 2)) link.spend();
        // A link that only carries streams gives way to a fresh one at the next call.
        else if (link.isStale && now - this.#lastUsedAt >= RESTED_MS) link.spend();
        link.tick(now);
      },
    });
    replaced?.spend();
  }
}
