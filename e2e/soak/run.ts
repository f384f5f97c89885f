import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** What the parts of a soak share: when to stop, what has happened, and what went wrong. */
export class Run {
  counts = new Map();
  failures = new Set<string>();
  #startedAt = performance.now();
  #stop = new AbortController();
  #tasks = new Set();

  constructor(ms) {
    this.ms = ms;
    setMaxListeners(0, this.#stop.signal);
    setTimeout(() => this.#stop.abort(), ms);
  }

  get isOver() {
    return this.#stop.signal.aborted;
  }

  /** The share of the run that has passed. */
  get progress() {
    return (performance.now() - this.#startedAt) / this.ms;
  }

  count(what, amount = 1) {
    this.counts.set(what, (this.counts.get(what) ?? 0) + amount);
  }

  /** A run in which one of these never happened has not shown what it claims. */
  require(...whats) {
    for (const what of whats) this.count(what, 0);
  }

  fail(problem) {
    this.failures.add(problem);
  }

  /** Ends early when the run does. */
  async pause(ms) {
    await sleep(ms, undefined, { signal: this.#stop.signal }).catch(() => {});
  }

  /** Runs `work` beside everything else. An error that it did not expect fails the run. */
  spawn(work) {
    const task = work()
      .catch((error) => this.fail(`the soak could not go on: ${error.stack ?? JSON.stringify(error)}`))
      .finally(() => this.#tasks.delete(task));
    this.#tasks.add(task);
  }

  /** Calls `work` with 0, 1, 2 and so on until the run is over, with a pause after each. */
  repeat(pauseMs, work) {
    this.spawn(async () => {
      for (let turn = 0; !this.isOver; turn++) {
        await work(turn);
        await this.pause(pauseMs);
      }
    });
  }

  async finished() {
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
  }

  checkRequired() {
    for (const [what, count] of this.counts) if (count === 0) this.fail(`this never happened: ${what}`);
  }
}
