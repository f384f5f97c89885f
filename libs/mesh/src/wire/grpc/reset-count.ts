import { elapsedTime } from '@handfast/base';

/** A little slower than the 33 a second at which nghttp2 forgets them. */
const FORGOTTEN_PER_SECOND = 25;

/**
 * The streams of a connection that its client has lately reset. At 1,000, a server built on nghttp2, as Node's is,
 * closes the connection with every call on it. Node 20 has no option to change that.
 */
export class ResetCount {
  #count = 0;
  #countedAt = 0;

  get recent(): number {
    if (this.#count === 0) return 0;
    const now = elapsedTime();
    this.#count = Math.max(0, this.#count - ((now - this.#countedAt) / 1000) * FORGOTTEN_PER_SECOND);
    this.#countedAt = now;
    return this.#count;
  }

  add(): void {
    this.#count = this.recent + 1;
    this.#countedAt = elapsedTime();
  }
}
