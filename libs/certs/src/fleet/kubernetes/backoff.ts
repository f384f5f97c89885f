/** When something may be tried again, by key. Each try doubles the wait. */
export class Backoff {
  readonly #tries = new Map<string, { wait: number; due: number }>();
  readonly #first: number;
  readonly #longest: number;

  constructor(firstMs: number, longestMs: number) {
    this.#first = firstMs;
    this.#longest = longestMs;
  }

  isDue(key: string, now = performance.now()): boolean {
    return now >= (this.#tries.get(key)?.due ?? now);
  }

  tried(key: string, now = performance.now()): void {
    const last = this.#tries.get(key);
    const wait = last ? Math.min(2 * last.wait, this.#longest) : this.#first;
    this.#tries.set(key, { wait, due: now + wait });
  }

  forget(key: string): void {
    this.#tries.delete(key);
  }
}
