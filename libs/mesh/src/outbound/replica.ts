import { type HandfastError, runningTime } from '@handfast/base';
import type { Certificate } from '@handfast/identity';
import type { Candidate } from './balancing/balancer.ts';
import { Health } from './balancing/health.ts';
import type { Target } from './dial.ts';
import type { Link } from './link.ts';
import { isPassing, jittered } from './retry.ts';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 2000;
/** While calls wait with no replica to take them, each is tried this often in spite of its back-off. */
const URGENT_BACKOFF_MS = 100;
/**
 * A handshake holds up every call for some milliseconds, so stale links are replaced one in 64 at a time. If they are
 * near their end, or stand on a root that may be dropped, it is one in 8.
 */
const [CALM_SHARE, HURRIED_SHARE] = [64, 8];
const NEAR_END_MS = 60_000;
/** When new leaves follow each other closely, the links that can wait are replaced only once in this time. */
const TURNOVER_MS = 120_000;
const MIN_TURNOVER = 8;

/** One client's connections to one replica. */
export class Replica<L extends Link = Link> implements Candidate {
  readonly target: Target;
  readonly health: Health;
  isShort = false;
  /** Those in use, oldest first. */
  links: L[] = [];
  /** Those that can take a call, so that finding one does not mean passing thousands that are busy. The last is best. */
  free: L[] = [];
  dials = 0;
  /** When the dials that are under way began, or one last ended. */
  dialledAt = 0;
  /** Why the latest dial failed, until one succeeds. */
  fault: HandfastError | undefined;
  #failures = 0;
  #failedAt = -Infinity;
  #backoff = 0;
  /** When the latest replacements will have been paid off, at one turnover in `TURNOVER_MS`. */
  #paidUpAt = -Infinity;

  constructor(target: Target, health = new Health()) {
    this.target = target;
    this.health = health;
  }

  /** The link that was used last is used next, which lets a surplus fall idle and close. */
  offer(link: L): void {
    if (link.isStale) this.free.unshift(link);
    else this.free.push(link);
  }

  remove(link: L): void {
    this.links = this.links.filter((each) => each !== link);
    this.free = this.free.filter((each) => each !== link);
  }

  get isConnected(): boolean {
    return this.links.length > 0;
  }

  /** Where in `free` its best link is, or -1. A full link is better than none, while no other can be had. */
  freeAt(outlasting: number): number {
    const mayCrowd = outlasting === -Infinity && this.fault !== undefined;
    return this.free.findLastIndex((link) => !link.isSpent && link.endsAt > outlasting && (link.hasRoom || mayCrowd));
  }

  /** How many more dials to start now, in order to connect to it or to replace its stale links. `root` is ours. */
  dialsDue(root: Certificate, now: number): number {
    if (this.links.length === 0) return 1 - this.dials;
    const stale = this.links.filter(({ isStale }) => isStale);
    const canWait = ({ endsAt, connection: { own, peer } }: L) =>
      endsAt - now > NEAR_END_MS &&
      [...own.roots, ...peer.roots].every((each) => each.fingerprint === root.fingerprint);
    const share = stale.every(canWait) ? CALM_SHARE : HURRIED_SHARE;
    if (share === CALM_SHARE && this.links.length >= MIN_TURNOVER && this.#paidUpAt - performance.now() > TURNOVER_MS)
      return 0;
    return Math.min(this.fault ? 1 : Infinity, Math.ceil(stale.length / share)) - this.dials;
  }

  replaceStaleWith(fresh: L): void {
    const stale = this.links.find((link) => link.isStale && link !== fresh);
    if (!stale) return;
    const now = performance.now();
    const owed = Math.min(Math.max(0, this.#paidUpAt - now), TURNOVER_MS);
    this.#paidUpAt = now + owed + TURNOVER_MS / this.links.length;
    stale.spend();
  }

  succeeded(): void {
    this.health.heard(runningTime());
    this.fault = this.health.unreachable = undefined;
    this.#failures = 0;
    this.#backoff = 0;
  }

  failed(fault: HandfastError): void {
    this.fault = fault;
    if (!this.isConnected) this.health.unreachable = { fault, since: this.health.unreachable?.since ?? runningTime() };
    this.#failedAt = performance.now();
    this.#backoff = jittered(Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.#failures++));
  }

  hasFailedSince(time: number): boolean {
    return this.fault !== undefined && this.#failedAt >= time;
  }

  /** Milliseconds until it may be dialled again. */
  restLeft(isUrgent: boolean): number {
    const rest = isUrgent ? Math.min(this.#backoff, URGENT_BACKOFF_MS) : this.#backoff;
    return Math.max(0, this.#failedAt + rest - performance.now());
  }
}

/** Of the faults of several replicas, the one to report: a wrong certificate says more than a closed port. */
export function mostTelling(faults: readonly HandfastError[]): HandfastError | undefined {
  return faults.find((fault) => !isPassing(fault)) ?? faults[0];
}
