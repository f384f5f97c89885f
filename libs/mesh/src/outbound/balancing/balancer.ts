import type { Failures } from './failures.ts';
import type { Health, Reason } from './health.ts';
import { isAnswer, type Outcome, type Turn } from './turn.ts';

/**
 * When a replica could take a call: `now`; `soon`, with one more connection; `later`, when one of its calls has ended; or
 * `never`, since it is not connected.
 */
export type Access = 'now' | 'soon' | 'later' | 'never';

export interface Candidate {
  readonly health: Health;
  /** Set by the balancer, when it had to pass this one over for want of a connection. */
  isShort: boolean;
}

/** The best that a replica without errors has to offer. */
interface Yardstick {
  readonly ms: number;
  readonly queued: number;
}

/** A replica loses its turn only if it is this much worse than the best, so that noise leaves the shares even. */
const [MARGIN, SLACK_MS, SLACK_CALLS] = [2, 10, 4];
/** Errors are quick, so a replica that gives this much more of them than another is no yardstick. */
const GOOD_MARGIN = 0.25;
/** Lower ranks are chosen first. A replica that a call has tried ranks by how lately it did. */
const RANK = { fit: 0, crowded: 1, tried: 2, slow: 100, failing: 101, silent: 102 };

/** Chooses the replica for each call. They take turns, but for those that are markedly worse than another. */
export class Balancer {
  readonly #random: () => number;
  #failures: readonly Failures[] = [];
  readonly #ranks: number[] = [];
  #cursor: number;

  constructor(random = Math.random) {
    this.#random = random;
    // Starting at a random one keeps a crowd of short-lived clients from all choosing the first.
    this.#cursor = Math.floor(random() * 1e6);
  }

  set replicas(all: readonly Health[]) {
    this.#failures = all.map(({ failures }) => failures);
  }

  /** Gives none if the call had better wait. `tried` are those that it has been sent to already, in order. */
  choose<C extends Candidate>(
    candidates: readonly C[],
    accessTo: (candidate: C) => Access,
    tried: readonly Health[],
    now: number,
  ): C | undefined {
    const [only] = candidates;
    if (only && candidates.length === 1 && !only.health.out && accessTo(only) === 'now') return only;
    const access = candidates.map(accessTo);
    this.#rank(candidates, access, tried, now);
    const ranks = this.#ranks;
    for (let rank = lowestAbove(ranks, -1); rank < Infinity;) {
      let [mayWait, next] = [false, lowestAbove(ranks, rank)];
      const first = candidates.some(({ health }) => health.isInDoubt(now)) ? this.#drawAmong(rank) : this.#cursor + 1;
      for (let step = 0; step < candidates.length; step++) {
        const at = (first + step) % candidates.length;
        const candidate = candidates[at];
        if (!candidate || ranks[at] !== rank) continue;
        if (access[at] === 'now') {
          this.#cursor = at;
          const { pause } = candidate.health;
          if (pause?.isOver(now)) pause.onTrial(now, this.#riskFor(candidate.health, candidates, now));
          return candidate;
        }
        if (access[at] === 'soon') mayWait = candidate.isShort = true;
      }
      // A busy replica is better than a wait. A slow one is only if the wait may be long, and a failing one never is.
      if (next > (mayWait ? RANK.crowded : RANK.slow)) return undefined;
      rank = next;
    }
    return undefined;
  }

  /** An attempt begins. */
  start(health: Health, turn: Turn): void {
    health.latency.started(turn);
    health.silence.asked(turn.startedAt);
  }

  end(health: Health, turn: Turn, outcome: Outcome, now: number): void {
    const { latency, silence, failures, good } = health;
    if (isAnswer(outcome)) {
      health.unreachable = undefined;
      latency.answered(turn, now);
      silence.heard(now, turn.startedAt);
      good.add(Number(outcome === 'ok'));
    } else latency.unanswered(turn, now);
    if (outcome !== 'dropped' && outcome !== 'refused')
      failures.add(turn, outcome === 'failed' || outcome === 'lost', this.#failures, now);
  }

  #rank(candidates: readonly Candidate[], access: readonly Access[], tried: readonly Health[], now: number): void {
    const connected = candidates.filter((_, at) => access[at] !== 'never');
    // Nobody is out unless another can take its calls.
    const hasSound = connected.some(({ health }) => health.isSound);
    const hasHeard = hasSound || connected.some(({ health }) => !health.silence.isConfirmed);
    const best = connected.length > 1 ? yardstickOf(connected, now) : undefined;
    this.#ranks.length = candidates.length;
    candidates.forEach(({ health }, at) => {
      const isSlow = health.slowness.judge(
        best ? MARGIN * best.ms + SLACK_MS : Infinity,
        health.latency.leastMs(now),
        now,
      );
      let reason: Reason | undefined;
      if (health.silence.isConfirmed && hasHeard) reason = 'silent';
      else if (health.failures.isEjected && hasSound) reason = 'failing';
      else if (isSlow) reason = 'slow';
      if (reason !== health.out?.reason)
        health.out = reason && { reason, since: reason === 'slow' ? health.slowness.since : now };
      const rank = access[at] === 'never' ? Infinity : rankOf(health, best, tried, now, this.#random);
      if (rank === RANK.slow || rank === RANK.crowded) health.passedOverAt = now;
      this.#ranks[at] = rank;
    });
  }

  /** How often a sound replica would do no better at a trial. */
  #riskFor({ out, failures, latency }: Health, candidates: readonly Candidate[], now: number): number {
    if (out?.reason === 'failing') return failures.shareElsewhere(this.#failures);
    const ms = latency.leastMs(now) / MARGIN;
    return Math.min(1, ...candidates.flatMap(({ health }) => (health.out ? [] : [health.latency.shareOver(ms)])));
  }

  /** Taking turns could fall into step with a caller's own pattern, and so frame a replica. */
  #drawAmong(rank: number): number {
    let [drawn, equals] = [0, 0];
    this.#ranks.forEach((each, at) => each === rank && this.#random() * ++equals < 1 && (drawn = at));
    return drawn;
  }
}

function rankOf(
  health: Health,
  best: Yardstick | undefined,
  tried: readonly Health[],
  now: number,
  random: () => number,
): number {
  const { out, latency, pause } = health;
  // A call that has failed once is not used for a trial.
  if (out) return tried.length === 0 && pause?.isOver(now) ? RANK.fit : RANK[out.reason];
  if (tried.includes(health)) return RANK.tried + tried.lastIndexOf(health);
  // A crowded replica still gets some calls, since what it holds may be long polls, and only a new call can show that.
  const room = best ? MARGIN * best.queued + SLACK_CALLS : Infinity;
  return latency.queued > room && random() * latency.queued > room ? RANK.crowded : RANK.fit;
}

function yardstickOf(connected: readonly Candidate[], now: number): Yardstick | undefined {
  let mostGood = -1;
  for (const { health } of connected)
    if (health.isSound && health.good.count > 0) mostGood = Math.max(mostGood, health.good.value);
  if (mostGood < 0) return undefined;
  let [ms, queued] = [Infinity, Infinity];
  for (const { health } of connected) {
    const { isSound, good, latency } = health;
    if (!isSound || good.count === 0 || good.value < mostGood - GOOD_MARGIN) continue;
    ms = Math.min(ms, Math.max(latency.usualMs, latency.leastMs(now)));
    if (!health.out) queued = Math.min(queued, latency.queued);
  }
  return { ms, queued };
}

function lowestAbove(ranks: readonly number[], floor: number): number {
  let lowest = Infinity;
  for (const rank of ranks) if (rank > floor && rank < lowest) lowest = rank;
  return lowest;
}
