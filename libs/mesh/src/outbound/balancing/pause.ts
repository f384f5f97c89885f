/** Short enough for a replica that has recovered to be tried twice within 30 seconds. */
const MAX_MS = 10_000;

/** The growing time between the trial calls to a replica that is out. */
export class Pause {
  readonly #firstMs: number;
  readonly #growth: number;
  #ms = 0;
  #endsAt = 0;

  constructor(firstMs: number, growth: number) {
    this.#firstMs = firstMs;
    this.#growth = growth;
  }

  isOver(now: number): boolean {
    return now >= this.#endsAt;
  }

  /** Starts the next, longer one. */
  extend(now: number): void {
    this.#ms = Math.min(MAX_MS, this.#ms * this.#growth || this.#firstMs);
    this.#endsAt = now + this.#ms;
  }

  /** Ends this one early. */
  skip(): void {
    this.#endsAt = 0;
  }

  reset(): void {
    this.#ms = this.#endsAt = 0;
  }
}
