import { Pause } from './pause.ts';

/** A spell of slowness. It ends when the replica has become quicker, and not when the others have a hiccup. */
export class Slowness {
  readonly pause = new Pause(100, 3);
  since = 0;
  /** The limit that it broke. */
  #limitMs: number | undefined;

  /** Whether it is slow just now. */
  judge(limitMs: number, leastMs: number, now: number): boolean {
    const isSlow = leastMs > limitMs;
    if (isSlow && this.#limitMs === undefined) {
      [this.#limitMs, this.since] = [limitMs, now];
      this.pause.reset();
      this.pause.extend(now);
    } else if (!isSlow && leastMs <= (this.#limitMs ?? 0)) this.#limitMs = undefined;
    return isSlow;
  }
}
