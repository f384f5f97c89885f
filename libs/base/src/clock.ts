// Three clocks. Certificates follow the wall clock. A deadline that a program sets follows `elapsedTime`, which
// nobody can move. A limit of ours follows `runningTime`, so that it never blames a peer for our own stall.

const TICK_MS = 100;
/** A longer silence of the event loop is a stall. A little of it still counts, or a busy process would have no limits. */
const [STALL_MS, COUNTED_MS] = [200, 50];
/** The longest wait that one of Node's timers can hold. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

let ticker: NodeJS.Timeout | undefined;
let [pendingTimers, readAt, stalledMs] = [0, 0, 0];

export const elapsedTime = (): number => performance.now();

/** Milliseconds for which the event loop has been turning. Stalls are noticed while any `Timer` is pending. */
export function runningTime(): number {
  const now = elapsedTime();
  if (ticker && now - readAt > STALL_MS) {
    stalledMs += now - readAt - COUNTED_MS;
    // It may be the ticker that has stopped, as one does that was started under a test's fake timers.
    startTicking();
  }
  readAt = now;
  return now - stalledMs;
}

function startTicking(): void {
  clearInterval(ticker);
  [readAt, ticker] = [elapsedTime(), setInterval(tick, TICK_MS).unref()];
}

function tick(): void {
  runningTime();
  if (pendingTimers > 0) return;
  clearInterval(ticker);
  ticker = undefined;
}

/** A timeout of any length on either clock. Before it fires, whatever has arrived on a socket is read. */
export class Timer {
  readonly #fire: () => void;
  readonly #clock: () => number;
  readonly #ms: number;
  #dueAt: number;
  #timeout: NodeJS.Timeout | undefined;

  constructor(ms: number, fire: () => void, clock = runningTime) {
    if (!ticker) startTicking();
    pendingTimers++;
    this.#fire = fire;
    this.#clock = clock;
    this.#ms = ms;
    this.#dueAt = clock() + ms;
    this.#timeout = this.#wait(ms);
  }

  /** Starts the wait afresh. */
  refresh(): void {
    this.#dueAt = this.#clock() + this.#ms;
  }

  unref(): this {
    this.#timeout?.unref();
    return this;
  }

  clear(): void {
    if (!this.#timeout) return;
    clearTimeout(this.#timeout);
    this.#timeout = undefined;
    pendingTimers--;
  }

  #wait(ms: number): NodeJS.Timeout {
    return setTimeout(() => setImmediate(() => this.#check()), Math.min(MAX_TIMER_MS, Math.max(1, Math.ceil(ms))));
  }

  #check(): void {
    if (!this.#timeout) return;
    const left = this.#dueAt - this.#clock();
    if (left > 0) {
      this.#timeout = this.#timeout.hasRef() ? this.#wait(left) : this.#wait(left).unref();
      return;
    }
    this.clear();
    this.#fire();
  }
}
