import { describeTime, HandfastError, runningTime } from '@handfast/base';
import { describeAddress } from '@handfast/topology';
import type { Member } from '../member/member.ts';
import { logFault } from '../telemetry/log.ts';
import type { Protocol } from '../telemetry/refusals.ts';
import { type Access, Balancer, type Candidate } from './balancing/balancer.ts';
import { Health, type Reason } from './balancing/health.ts';
import { labelOf, type Target } from './dial.ts';
import { Discovery, keyOf } from './discovery.ts';
import type { Link } from './link.ts';
import { Replica } from './replica.ts';

/** A replica that calls are being kept from, as /status shows it. */
export interface ReplicaOut {
  readonly service: string;
  readonly protocol: Protocol;
  readonly address: string;
  readonly reason: Reason | 'unreachable';
  readonly since: string;
  readonly code: string;
  readonly problem: string;
  readonly fix: string;
}

interface Known {
  readonly target: Target;
  readonly health: Health;
  /** The reason that was last logged and counted. */
  told?: ReplicaOut['reason'] | undefined;
}

type SetMember = Pick<Member, 'log' | 'metrics' | 'topology'>;

/** A replica that is passed over for less than this has had a hiccup, which is no news. */
const HICCUP_MS = 1000;
/** What was found out about a service that has not been called for this long may no longer be true. */
const STALE_MS = 120_000;

const SYMPTOMS: Record<Reason, readonly [problem: string, fix: string]> = {
  slow: ['answers far more slowly than another replica', 'See its load, and what it waits for.'],
  failing: ['keeps failing calls while another replica answers them', 'See its log.'],
  silent: ['has stopped answering', 'Check whether it is frozen, and the network between.'],
};

/** The replicas behind one kind of port of one service, and their health. `fetch` and the agent share one. */
export class ReplicaSet {
  readonly service: string;
  readonly discovery: Discovery;
  readonly balancer = new Balancer();
  readonly #member: SetMember;
  readonly #listeners: (() => void)[] = [];
  #known = new Map<string, Known>();
  #usedAt = -Infinity;

  constructor(member: SetMember, service: string, protocol: Protocol) {
    this.service = service;
    this.#member = member;
    this.discovery = new Discovery(member, service, protocol, () => this.#listeners.forEach((listener) => listener()));
  }

  get out(): ReplicaOut[] {
    const now = runningTime();
    return now - this.#usedAt > STALE_MS ? [] : [...this.#known.values()].flatMap((known) => outOf(known, now) ?? []);
  }

  /** Called when a name has been looked up. */
  onAnswer(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Called every so often, while calls are wanted. */
  refresh(isUrgent: boolean): void {
    this.#usedAt = runningTime();
    this.discovery.refresh(isUrgent);
    for (const known of this.#known.values()) this.#tell(known);
  }

  /** The replicas that there are now, or why there are none. Those of `before` that remain are kept. */
  list<L extends Link>(before: readonly Replica<L>[]): Replica<L>[] | HandfastError {
    const found = this.discovery.targets();
    const knownOf = (target: Target) => this.#known.get(keyOf(target)) ?? { target, health: new Health() };
    this.#known = new Map((found instanceof HandfastError ? [] : found).map((each) => [keyOf(each), knownOf(each)]));
    const known = [...this.#known.values()];
    this.balancer.replicas = known.map(({ health }) => health);
    if (found instanceof HandfastError) return found;
    const kept = new Map(before.map((replica) => [replica.health, replica]));
    return known.map(({ target, health }) => kept.get(health) ?? new Replica<L>(target, health));
  }

  choose<C extends Candidate>(
    all: readonly C[],
    accessTo: (each: C) => Access,
    tried: readonly Health[],
  ): C | undefined {
    return this.balancer.choose(all, accessTo, tried, runningTime());
  }

  #tell(known: Known): void {
    const { log, metrics } = this.#member;
    const [was, reason] = [known.told, reasonOf(known.health, this.#usedAt)];
    if (reason === was) return;
    known.told = reason;
    const { service: callee, protocol, ip, port } = known.target;
    const fields = { callee, protocol, address: describeAddress({ host: ip, port }) };
    if (reason) metrics.ejections.inc({ protocol, callee, reason });
    // A replica that cannot be dialled is part of every deploy.
    if (reason && reason !== 'unreachable') logFault(log, 'warn', faultOf(known.target, reason), { ...fields, reason });
    else if (!reason && was !== 'unreachable') log.info(fields, 'A replica gets its share of calls again');
  }
}

function reasonOf({ unreachable, out }: Health, now: number): ReplicaOut['reason'] | undefined {
  if (unreachable) return 'unreachable';
  return out?.reason === 'slow' && now - out.since < HICCUP_MS ? undefined : out?.reason;
}

function outOf({ target, health }: Known, now: number): ReplicaOut | undefined {
  const reason = reasonOf(health, now);
  const fault = reason === 'unreachable' ? health.unreachable?.fault : reason && faultOf(target, reason);
  if (!reason || !fault) return undefined;
  const { service, protocol, ip, port } = target;
  const { code, problem, fix } = fault;
  const since = describeTime(Date.now() - now + ((health.unreachable ?? health.out)?.since ?? now));
  return { service, protocol, address: describeAddress({ host: ip, port }), reason, since, code, problem, fix };
}

const faultOf = (target: Target, reason: Reason) =>
  new HandfastError('REPLICA_OUT', `${labelOf(target)} ${SYMPTOMS[reason][0]}`, SYMPTOMS[reason][1]);
