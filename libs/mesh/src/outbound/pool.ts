import { HandfastError, runningTime } from '@handfast/base';
import type { Action } from '@handfast/topology';
import { detached } from '../call/request-scope.ts';
import type { Connection } from '../connection/connection.ts';
import type { DrainDeadline } from '../connection/drain-deadline.ts';
import { socketFault } from '../connection/socket-fault.ts';
import { closedFault } from '../member/closed-fault.ts';
import type { Member } from '../member/member.ts';
import type { Access } from './balancing/balancer.ts';
import type { Health } from './balancing/health.ts';
import { CallRecord } from './call-record.ts';
import { dialsFor } from './dial-plan.ts';
import { dial, type DialMember, labelOf } from './dial.ts';
import type { Link } from './link.ts';
import type { ReplicaSet } from './replica-set.ts';
import { mostTelling, type Replica } from './replica.ts';
import { RetryBudget } from './retry.ts';
import { SilenceWatch } from './silence-watch.ts';

type PoolMember = DialMember & Pick<Member, 'ledger' | 'onChange'>;

export interface LinkKind<L extends Link> {
  /** HTTP/2 carries many calls on one link; HTTP/1.1 carries one. */
  readonly isShared: boolean;
  open(connection: Connection, label: string): L;
}

/** A call that wants a connection. */
export interface Taker<L> {
  /** The replicas that it has been sent to already. */
  readonly tried: readonly Health[];
  /** It has to release the link. */
  take(link: L, health: Health): void;
  refuse(fault: HandfastError): void;
}

export type PoolState = 'idle' | 'connecting' | 'ready' | 'failing' | 'closed';

const UPKEEP_MS = 100;
/** A call waits no longer than this for a dial, if another replica could take it. */
const STUCK_MS = 150;
/** A retry may be waiting for one replica in particular, so others get past it. Past thousands, that would be slow. */
const MAX_PASSED = 16;
/** A link this close to its certificate's end is a last resort. */
const ENDING_MS = 1000;
/** A stale link that has rested this long is not worth replacing. */
const RESTED_MS = 2000;

/**
 * The connections to one service. A call never waits for a replica that is not connected while another is. A link is
 * replaced by connecting first and switching after.
 */
export class Pool<L extends Link> {
  readonly budget = new RetryBudget();
  readonly set: ReplicaSet;
  isClosed = false;
  readonly #member: PoolMember;
  readonly #kind: LinkKind<L>;
  /** When each began to wait, in order. */
  readonly #waiting = new Map<Taker<L>, number>();
  readonly #dialling = new Set<() => void>();
  readonly #watches = new WeakMap<Replica<L>, SilenceWatch>();
  #replicas: Replica<L>[] = [];
  #noReplicas: HandfastError | undefined;
  #isServing = false;
  #lastUsedAt = -Infinity;
  #upkeptAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;

  constructor(member: PoolMember, set: ReplicaSet, kind: LinkKind<L>) {
    this.#member = member;
    this.set = set;
    this.#kind = kind;
    set.onAnswer(() => this.#upkeep());
    member.onChange(() => (this.#upkeptAt = -Infinity));
  }

  get isConnected(): boolean {
    return this.#replicas.some(({ isConnected }) => isConnected);
  }

  get state(): PoolState {
    if (this.isClosed) return 'closed';
    if (this.isConnected) return 'ready';
    const replicas = this.#replicas;
    if (this.#noReplicas || (replicas.length > 0 && replicas.every(({ fault }) => fault))) return 'failing';
    return this.#dialling.size > 0 || this.set.discovery.pending.length > 0 ? 'connecting' : 'idle';
  }

  /** The links, if calls wait because there may be no more of them. */
  get linksIfFull(): L[] | undefined {
    const connected = this.#replicas.filter(({ isConnected, health }) => isConnected && !health.out);
    const isFull = ({ links }: Replica<L>) => links.length >= this.#member.limits.connectionsPerReplica;
    return connected.length > 0 && connected.every(isFull) ? connected.flatMap(({ links }) => links) : undefined;
  }

  record(action: Action, isStream: boolean): CallRecord {
    return new CallRecord(this.#member.metrics.outbound, this.set.service, action, isStream);
  }

  acquire(taker: Taker<L>): void {
    if (this.isClosed) return taker.refuse(closedFault());
    this.use();
    if (this.#waiting.size === 0 && this.#serve(taker)) return;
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
    for (const taker of this.#waiting.keys()) this.#refuse(taker, closedFault());
    for (const link of this.#replicas.flatMap(({ links }) => links)) link.spend();
  }

  /** Gives the taker a link, if there is one that it should have. */
  #serve(taker: Taker<L>): boolean {
    return this.#serveOutlasting(taker, Date.now() + ENDING_MS) || this.#serveOutlasting(taker, -Infinity);
  }

  #serveOutlasting(taker: Taker<L>, time: number): boolean {
    const replica = this.set.choose(this.#replicas, (each) => this.#accessTo(each, time), taker.tried);
    const at = replica?.freeAt(time) ?? -1;
    const link = replica?.free[at];
    if (!replica || !link) return false;
    if (!this.#kind.isShared) replica.free.splice(at, 1);
    link.take();
    this.#waiting.delete(taker);
    taker.take(link, replica.health);
    return true;
  }

  #accessTo(replica: Replica<L>, outlasting: number): Access {
    if (replica.freeAt(outlasting) >= 0) return 'now';
    // One that is draining is connected only until its last calls end.
    if (!replica.isConnected || replica.fault?.code === 'CONNECTION_REFUSED') return 'never';
    const isFull = !this.#kind.isShared && replica.links.length >= this.#member.limits.connectionsPerReplica;
    const isStuck = replica.dials > 0 && runningTime() - replica.dialledAt > STUCK_MS;
    return isFull || isStuck || replica.fault ? 'later' : 'soon';
  }

  #refuse(taker: Taker<L>, fault: HandfastError): void {
    this.#waiting.delete(taker);
    taker.refuse(fault);
  }

  #serveWaiting(): void {
    // A taker that cannot use its link gives it back at once, and thousands in a row would overflow the stack.
    if (this.#isServing) return;
    this.#isServing = true;
    try {
      let passed = 0;
      for (const taker of this.#waiting.keys())
        if (!this.#serve(taker) && (taker.tried.length === 0 || ++passed > MAX_PASSED)) return;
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
      if (isWanted) this.set.refresh(isUrgent);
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
    const [before, found] = [this.#replicas, this.set.list(this.#replicas)];
    [this.#replicas, this.#noReplicas] = found instanceof HandfastError ? [[], found] : [found, undefined];
    for (const replica of before) if (!this.#replicas.includes(replica)) for (const link of replica.links) link.spend();
  }

  /** A call fails once every replica has been tried since it arrived. */
  #failHopeless(): void {
    if (this.isConnected) return;
    const isResolving = this.set.discovery.pending.length > 0;
    for (const [taker, since] of this.#waiting) {
      if (isResolving || !this.#replicas.every((replica) => replica.hasFailedSince(since))) return;
      const fault = this.#noReplicas ?? mostTelling(this.#replicas.flatMap((replica) => replica.fault ?? []));
      if (!fault) return;
      this.#refuse(taker, fault);
    }
  }

  #dialMore(isUrgent: boolean): void {
    const rested = this.#replicas.filter((replica) => replica.restLeft(isUrgent) === 0);
    const demand = {
      isShared: this.#kind.isShared,
      waitingCalls: this.#waiting.size,
      connectionsPerReplica: this.#member.limits.connectionsPerReplica,
      root: this.#member.identity.root,
    };
    for (const replica of dialsFor(rested, demand)) this.#dial(replica);
    for (const replica of this.#replicas) replica.isShort = false;
  }

  #dial(replica: Replica<L>): void {
    if (replica.dials++ === 0) replica.dialledAt = runningTime();
    void dial(this.#member, replica.target, this.#dialling).then((result) => {
      replica.dials--;
      replica.dialledAt = runningTime();
      if (result instanceof HandfastError) replica.failed(result);
      else if (this.isClosed || !this.#replicas.includes(replica)) result.socket.destroy();
      else this.#adopt(replica, result);
      this.#upkeep();
    });
  }

  #watchOf(replica: Replica<L>): SilenceWatch {
    const watch = this.#watches.get(replica) ?? new SilenceWatch(this.#member, replica, this.#dialling);
    this.#watches.set(replica, watch);
    return watch;
  }

  #adopt(replica: Replica<L>, connection: Connection): void {
    if (connection.socket.destroyed) return replica.failed(socketFault(undefined, labelOf(replica.target)));
    const link = this.#kind.open(connection, labelOf(replica.target));
    replica.succeeded();
    replica.links.push(link);
    replica.offer(link);
    const watch = this.#watchOf(replica);
    watch.add(link);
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
        watch.tick(now);
      },
    });
    replica.replaceStaleWith(link);
  }
}
