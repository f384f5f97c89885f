import { elapsedTime } from '@handfast/base';

/** Is awaited between the steps of an update, and may let the event loop turn. */
export type Pause = () => Promise<void>;

export const NO_PAUSE: Pause = () => Promise.resolve();

const PAUSE_MS = 1;
/** Where the loop turns so slowly that the pauses take longer than this, nobody would notice the update either. */
const PATIENCE_MS = 200;

/** Spreads the steps of one update over turns of the event loop, so that no call waits for all of them. */
export class Pace {
  #until = elapsedTime() + PATIENCE_MS;
  readonly #paused = new Set<() => void>();

  readonly pause: Pause = () => {
    if (elapsedTime() >= this.#until) return NO_PAUSE();
    return new Promise((resolve) => {
      this.#paused.add(resolve);
      setTimeout(resolve, PAUSE_MS).unref();
    });
  };

  /** Ends the pauses, those under way too. */
  hurry(): void {
    this.#until = -Infinity;
    for (const resume of this.#paused) resume();
  }
}
