/** Whether a replica owes an answer, and has sent nothing at all. A slow handler looks the same, until it is checked. */
export class Silence {
  /** It has not answered a check either. */
  isConfirmed = false;
  #since = 0;
  #lastAskedAt = -Infinity;
  /** Calls that were made before this have been answered or overtaken, or a check has shown them to be merely slow. */
  #settledUpTo = -Infinity;

  ms(now: number): number {
    return this.#lastAskedAt > this.#settledUpTo ? now - this.#since : 0;
  }

  asked(now: number): void {
    if (this.#lastAskedAt <= this.#settledUpTo) this.#since = now;
    this.#lastAskedAt = now;
  }

  /** `askedAt` is when the call or the check was made that this answers. Bytes as such answer nothing. */
  heard(now: number, askedAt = -Infinity): void {
    this.isConfirmed = false;
    this.#since = now;
    this.#settledUpTo = Math.max(this.#settledUpTo, askedAt);
  }
}
