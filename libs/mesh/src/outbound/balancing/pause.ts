/** Short enough for a replica that has recovered to be tried twice within 30 seconds. */
const MAX_MS = 10_000;
/** Where a sound replica too would often fail a trial, there are several, until bad luck is less likely than this. */
const [BAD_LUCK, MAX_TRIALS] = [0.02, 8];

/** The growing time between the trial calls to a replica that is out. */
export class Pause {
  readonly #firstMs: number;
  readonly #growth: number;
  #ms = 0;
  #endsAt = 0;
  #trials = 0;

  constructor(firstMs: number, growth: number) {
    this.#firstMs = firstMs;
    this.#growth = growth;
  }

  isOver(now: number): boolean {
    return now >= this.#endsAt;
  }

  /** `risk` is the share of calls that would count against any replica. */
  onTrial(now: number, risk: number): void {
    if (++this.#trials >= MAX_TRIALS || risk ** this.#trials <= BAD_LUCK) this.extend(now);
  }

  /** Starts the next, longer one. */
  extend(now: number): void {
    this.#ms = Math.min(MAX_MS, this.#ms * this.#growth || this.#firstMs);
    this.#endsAt = now + this.#ms;
    this.#trials = 0;
  }

  /** Ends this one early. */
  skip(): void {
    this.#endsAt = 0;
  }

  reset(): void {
    this.#ms = this.#endsAt = 0;
  }
}
