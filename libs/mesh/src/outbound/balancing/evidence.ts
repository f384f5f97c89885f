import type { Turn } from './turn.ts';

/** The logarithm of the odds at which a replica is blamed. Seven failures beside seven successes elsewhere reach it. */
const CERTAIN = 15;
const [MIN_FAILURES, MIN_SUCCESSES_ELSEWHERE, MAX_CALLS] = [5, 3, 48];
/** What the failures of a route count for, once the replica has been seen to answer others between them. */
const BAD_ROUTE_WEIGHT = 0.25;

class Count {
  calls = 0;
  failures = 0;

  add(isFailure: boolean): void {
    this.calls++;
    if (isFailure) this.failures++;
  }
}

/**
 * The case against a replica, from one of its failures on: how its calls have ended, beside those of the others. While a
 * case is open, calls are dealt by lot, so bad requests and bad methods fall on all alike. Earlier calls do not count.
 */
export class Evidence {
  readonly here = new Count();
  readonly #elsewhere = new Map<object, Count>();
  /** The route of all its failures, if they have just one. */
  route: string | undefined;
  readonly #openedAt: number;

  constructor(route: string, now: number) {
    this.route = route;
    this.#openedAt = now;
  }

  get isSpent(): boolean {
    const { calls, failures } = this.here;
    return calls > failures && (calls >= MAX_CALLS || 3 * (failures + 1) < calls + 1);
  }

  covers({ startedAt }: Turn): boolean {
    return startedAt >= this.#openedAt;
  }

  addElsewhere(replica: object, isFailure: boolean): void {
    const count = this.#elsewhere.get(replica) ?? new Count();
    this.#elsewhere.set(replica, count);
    count.add(isFailure);
  }

  /** `usualShare` is the share of calls that have lately failed elsewhere. */
  convicts(usualShare: number, badRoute: string | undefined): boolean {
    const [here, elsewhere] = [this.here, new Count()];
    for (const { calls, failures } of this.#elsewhere.values()) {
      // One that has done nothing but fail is no measure.
      if (failures === calls) continue;
      elsewhere.calls += calls;
      elsewhere.failures += failures;
    }
    if (here.failures < MIN_FAILURES || elsewhere.calls - elsewhere.failures < MIN_SUCCESSES_ELSEWHERE) return false;
    const theirs = Math.max(usualShare, (elsewhere.failures + 1) / (elsewhere.calls + 2));
    const ours = here.failures / here.calls;
    if (ours <= theirs) return false;
    const successes = here.calls - here.failures;
    const logOdds =
      here.failures * Math.log(ours / theirs) + (successes && successes * Math.log((1 - ours) / (1 - theirs)));
    return logOdds * (this.route !== undefined && this.route === badRoute ? BAD_ROUTE_WEIGHT : 1) >= CERTAIN;
  }
}
