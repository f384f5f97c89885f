import { Average } from './average.ts';
import { Evidence } from './evidence.ts';
import { Pause } from './pause.ts';
import type { Turn } from './turn.ts';

const UNSOUND_AFTER = 7;
/** A replica that is ejected again within this time goes on with the pause that it had reached. */
const PROBATION_MS = 30_000;
const BAD_ROUTE_MS = 10_000;

/** Outlier ejection: whether a replica keeps failing while others succeed. */
export class Failures {
  readonly pause = new Pause(1000, 2);
  #ejectedAt: number | undefined;
  #readmittedAt = -Infinity;
  #evidence: Evidence | undefined;
  readonly #share = new Average(32);
  #inARow = 0;
  #badRoute: { readonly route: string; readonly until: number } | undefined;

  get isEjected(): boolean {
    return this.#ejectedAt !== undefined;
  }

  get isSuspect(): boolean {
    return this.#evidence !== undefined;
  }

  /** Whether others may be passed over in its favour. */
  get isSound(): boolean {
    return !this.isEjected && this.#inARow < UNSOUND_AFTER;
  }

  /** `all` are those of the service's replicas, this one included. */
  add(turn: Turn, isFailure: boolean, all: readonly Failures[], now: number): void {
    if (this.#ejectedAt !== undefined) {
      if (!isFailure && turn.startedAt >= this.#ejectedAt) this.#readmit(all, now);
      return;
    }
    this.#share.add(Number(isFailure));
    this.#inARow = isFailure ? this.#inARow + 1 : 0;
    for (const other of all)
      if (other !== this && other.#evidence?.covers(turn)) other.#evidence.addElsewhere(this, isFailure);

    const evidence = this.#evidence;
    if (!evidence && isFailure) this.#evidence = new Evidence(turn.route, now);
    if (!evidence?.covers(turn)) return;
    evidence.here.add(isFailure);
    if (isFailure) this.#onFailure(evidence, turn, all, now);
    else if (evidence.route !== undefined && evidence.route !== turn.route) {
      this.#badRoute = { route: evidence.route, until: now + BAD_ROUTE_MS };
      this.#evidence = undefined;
    }
    if (evidence.isSpent) this.#evidence = undefined;
  }

  #onFailure(evidence: Evidence, { route }: Turn, all: readonly Failures[], now: number): void {
    if (evidence.route !== route) evidence.route = undefined;
    const badRoute = this.#badRoute && now < this.#badRoute.until ? this.#badRoute.route : undefined;
    if (!evidence.convicts(this.shareElsewhere(all), badRoute)) return;
    [this.#ejectedAt, this.#evidence] = [now, undefined];
    if (now - this.#readmittedAt > PROBATION_MS) this.pause.reset();
    this.pause.extend(now);
  }

  #readmit(all: readonly Failures[], now: number): void {
    [this.#ejectedAt, this.#readmittedAt, this.#inARow] = [undefined, now, 0];
    this.#share.value = this.shareElsewhere(all);
  }

  /** The share of calls that have lately failed at the best of the others. */
  shareElsewhere(all: readonly Failures[]): number {
    const others = all.filter((other) => other !== this && !other.isEjected && other.#share.count > 0);
    return others.length === 0 ? 0 : Math.min(...others.map((other) => other.#share.value));
  }
}
