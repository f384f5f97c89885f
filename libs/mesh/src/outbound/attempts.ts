import { type HandfastError, runningTime } from '@handfast/base';
import type { Health } from './balancing/health.ts';
import type { Outcome, Turn } from './balancing/turn.ts';
import type { Expiry } from './call-deadline.ts';
import type { Link } from './link.ts';
import type { Pool, Taker } from './pool.ts';
import { type Fate, Retries } from './retry.ts';

const NONE: readonly Health[] = [];

/** One call's dealings with its pool: it gets a link for each attempt, and says what became of that. */
export class Attempts<L extends Link> implements Taker<L> {
  tried = NONE;
  readonly #pool: Pool<L>;
  readonly #route: string;
  readonly #isStream: boolean;
  readonly #onLink: (result: L | HandfastError) => void;
  readonly #retries: Retries;
  #health: Health | undefined;
  #turn: Turn | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isOver = false;

  /** `onLink` is given a link that it has to release, or the reason that there is none. */
  constructor(pool: Pool<L>, route: string, isStream: boolean, onLink: (result: L | HandfastError) => void) {
    this.#pool = pool;
    this.#route = route;
    this.#isStream = isStream;
    this.#onLink = onLink;
    this.#retries = new Retries(pool.budget);
  }

  acquire(): void {
    if (!this.#isOver) this.#pool.acquire(this);
  }

  acquireAfter(ms: number, acquire = () => this.acquire()): void {
    if (!this.#isOver) this.#timer = setTimeout(acquire, ms);
  }

  take(link: L, health: Health): void {
    this.#health = health;
    this.#turn = { startedAt: runningTime(), route: this.#route, isStream: this.#isStream };
    this.#pool.set.balancer.start(health, this.#turn);
    this.#onLink(link);
  }

  refuse(fault: HandfastError): void {
    this.#onLink(fault);
  }

  /** Only the first word on an attempt counts. */
  end(outcome: Outcome): void {
    if (this.#health && this.#turn) this.#pool.set.balancer.end(this.#health, this.#turn, outcome, runningTime());
    this.#turn = undefined;
  }

  /** A stream's deadline is as likely to be its planned end. */
  expire(expiry: Expiry): void {
    this.end(expiry === 'cancelled' || this.#isStream ? 'dropped' : 'lost');
  }

  /** Returns whether there will be another attempt, which goes to another replica if there is a sound one. */
  retry(fate: Fate | undefined, isIdempotent: boolean, leftMs: number, acquire?: () => void): boolean {
    const delay = fate && this.#retries.delayAfter(fate, isIdempotent, leftMs);
    if (delay === undefined) return false;
    if (this.#health) this.tried = [...this.tried, this.#health];
    this.#health = undefined;
    this.acquireAfter(delay, acquire);
    return true;
  }

  stop(): void {
    this.#isOver = true;
    this.end('dropped');
    clearTimeout(this.#timer);
    this.#pool.withdraw(this);
  }
}
