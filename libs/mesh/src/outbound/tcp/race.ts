import { HandfastError, runningTime, Timer } from '@handfast/base';
import type { Connection } from '../../connection/connection.ts';
import { closedFault } from '../../member/closed-fault.ts';
import type { Access } from '../balancing/balancer.ts';
import type { Outcome } from '../balancing/turn.ts';
import { dial, type DialMember } from '../dial.ts';
import type { ReplicaSet } from '../replica-set.ts';
import { mostTelling, type Replica } from '../replica.ts';

/** The least that RFC 8305 would have one dial wait for another. */
const HEAD_START_MS = 100;
/** In a burst every handshake is slow, and more of them would not help. */
const MAX_CONTESTED = 8;

/**
 * Finds one replica that takes a connection. When a dial is slow, the next starts beside it. The first to finish its
 * handshake ends the others, before they have shown a certificate, so no second handler starts.
 */
export class Race {
  readonly result: Promise<Connection | HandfastError>;
  readonly #member: DialMember;
  readonly #set: ReplicaSet;
  readonly #replicas: readonly Replica[];
  /** The client's races, this one among them. */
  readonly #all: ReadonlySet<Race>;
  readonly #untried: Set<Replica>;
  /** With the function that abandons each. */
  readonly #running = new Map<Replica, Set<() => void>>();
  readonly #faults: HandfastError[] = [];
  #resolve: ((result: Connection | HandfastError) => void) | undefined;
  #timer: Timer | undefined;

  constructor(member: DialMember, set: ReplicaSet, replicas: readonly Replica[], all: ReadonlySet<Race>) {
    this.#all = all;
    this.#member = member;
    this.#set = set;
    this.#replicas = replicas;
    this.#untried = new Set(replicas);
    this.result = new Promise((resolve) => (this.#resolve = resolve));
    this.#next();
  }

  end(result: Connection | HandfastError): void {
    this.#abandonAllBut(undefined);
    this.#resolve?.(result);
    this.#resolve = undefined;
  }

  #next(): void {
    this.#timer?.clear();
    const accessTo = (replica: Replica): Access =>
      replica.restLeft(false) > 0 ? 'never' : this.#untried.has(replica) ? 'now' : 'later';
    const replica = this.#set.choose(this.#replicas, accessTo, []) ?? this.#untried.values().next().value;
    if (!replica) return this.#running.size > 0 ? undefined : this.end(mostTelling(this.#faults) ?? closedFault());
    this.#untried.delete(replica);
    void this.#dial(replica);
    if (this.#untried.size === 0) return;
    const usualMs = Math.min(...[...this.#untried].map(({ health }) => health.latency.usualMs));
    this.#timer = new Timer(HEAD_START_MS + 2 * usualMs, () => this.#onLate());
  }

  #onLate(): void {
    let contested = 0;
    for (const race of this.#all) if (race !== this && race.#running.size > 1) contested++;
    if (contested < MAX_CONTESTED) this.#next();
    else this.#timer = new Timer(HEAD_START_MS / 2, () => this.#onLate());
  }

  async #dial(replica: Replica): Promise<void> {
    const { target, health } = replica;
    const [abandon, turn] = [new Set<() => void>(), { startedAt: runningTime(), route: '', isStream: false }];
    const report = (outcome: Outcome) => this.#set.balancer.end(health, turn, outcome, runningTime());
    this.#running.set(replica, abandon);
    this.#set.balancer.start(health, turn);
    const onStage = (stage: string) => stage === 'secured' && this.#abandonAllBut(replica);
    const result = await dial(this.#member, target, abandon, onStage);

    if (this.#running.get(replica) !== abandon) {
      if (!(result instanceof HandfastError)) result.socket.destroy();
      return report('dropped');
    }
    this.#running.delete(replica);
    if (result instanceof HandfastError && result.code !== 'RATE_LIMITED') {
      // Its back-off keeps it out, and the first dial after that is its trial.
      report('dropped');
      replica.failed(result);
      this.#faults.push(result);
      return this.#next();
    }
    report(result instanceof HandfastError ? 'refused' : 'ok');
    replica.succeeded();
    this.end(result);
  }

  /** Those that are abandoned have not failed, and get another chance if the winner does. */
  #abandonAllBut(winner: Replica | undefined): void {
    this.#timer?.clear();
    for (const [replica, abandon] of this.#running) {
      if (replica === winner) continue;
      this.#running.delete(replica);
      this.#untried.add(replica);
      for (const giveUp of abandon) giveUp();
    }
  }
}
