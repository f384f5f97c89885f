import { Average } from './average.ts';
import type { Turn } from './turn.ts';

/** One slow call may be a slow method. This many in a row are a slow replica. */
const IN_A_ROW = 3;
/** A call that has waited this long is taken for a long poll. By then, a replica that is silent has been found out. */
const LONG_MS = 10_000;
const FORGOTTEN_MS = 20_000;
const KEPT = 32;

/** How soon a replica answers, by its latest calls, those in flight included. */
export class Latency {
  /** The calls in flight, oldest first, without those that a later call has overtaken: they are slow by their nature. */
  readonly #queue = new Set<Turn>();
  readonly #usual = new Average(16);
  readonly #recent: number[] = [];
  /** The newest comes first. */
  readonly #latest: number[] = Array.from({ length: IN_A_ROW }, () => 0);
  #timedAt = -Infinity;

  get queued(): number {
    return this.#queue.size;
  }

  get usualMs(): number {
    return this.#usual.value;
  }

  /** The time that each of its latest calls has taken at the least. */
  leastMs(now: number): number {
    if (now - this.#timedAt > FORGOTTEN_MS) this.#latest.fill(0);
    let least = this.#quickestOf(IN_A_ROW);
    if (this.#queue.size === 0) return least;
    let waiting = 0;
    for (const turn of this.#queue) {
      if (now - turn.startedAt > LONG_MS) this.#queue.delete(turn);
      else least = Math.max(least, Math.min(now - turn.startedAt, this.#quickestOf(IN_A_ROW - ++waiting)));
      if (waiting === IN_A_ROW) break;
    }
    return least;
  }

  /** Of its recent answers. */
  shareOver(ms: number): number {
    return this.#recent.filter((each) => each > ms).length / (this.#recent.length || 1);
  }

  started(turn: Turn): void {
    this.#queue.add(turn);
  }

  answered(turn: Turn, now: number): void {
    const isInOrder = this.#queue.has(turn);
    if (isInOrder) for (const each of this.#queue) if (this.#queue.delete(each) && each === turn) break;
    if (turn.isStream) return;
    const ms = now - turn.startedAt;
    if (isInOrder) this.#time(ms, now);
    this.#recent[this.#usual.count % KEPT] = ms;
    // One long poll must not pass for the usual.
    this.#usual.add(this.#usual.count === 0 ? ms : Math.min(ms, 8 * this.#usual.value + 10));
  }

  /** The answer would have taken longer still, so this can only be bad news. */
  unanswered(turn: Turn, now: number): void {
    const ms = now - turn.startedAt;
    if (this.#queue.delete(turn) && !turn.isStream) this.#time(Math.max(ms, this.#quickestOf(IN_A_ROW)), now);
  }

  /** Any sign of life is all that a stream waits for. */
  heard(): void {
    for (const turn of this.#queue) if (turn.isStream) this.#queue.delete(turn);
  }

  #time(ms: number, now: number): void {
    this.#latest.pop();
    this.#latest.unshift(ms);
    this.#timedAt = now;
  }

  #quickestOf(count: number): number {
    let quickest = Infinity;
    for (let at = 0; at < count; at++) quickest = Math.min(quickest, this.#latest[at] ?? 0);
    return quickest;
  }
}
