import type { HandfastError } from '@handfast/base';
import { Average } from './average.ts';
import { Failures } from './failures.ts';
import { Latency } from './latency.ts';
import type { Pause } from './pause.ts';
import { Silence } from './silence.ts';
import { Slowness } from './slowness.ts';

const DOUBT_MS = 30_000;

/** Why a replica gets no calls, or only trials. */
export type Reason = 'slow' | 'failing' | 'silent';

/** What a caller has seen of one replica. */
export class Health {
  readonly latency = new Latency();
  readonly failures = new Failures();
  readonly silence = new Silence();
  /** The share of its answers that are no error of any kind. */
  readonly good = new Average(32);
  readonly slowness = new Slowness();
  passedOverAt = -Infinity;
  /** As the balancer last found it. */
  out: { readonly reason: Reason; readonly since: number } | undefined;
  /** Why there is no connection to it, if one has been tried. */
  unreachable: { readonly fault: HandfastError; readonly since: number } | undefined;

  /** The time between its trials, if it is given any. */
  get pause(): Pause | undefined {
    const reason = this.out?.reason;
    return reason === 'slow' ? this.slowness.pause : reason === 'failing' ? this.failures.pause : undefined;
  }

  get isSound(): boolean {
    return this.failures.isSound && !this.silence.isConfirmed;
  }

  /** Whether its next calls may decide something. */
  isInDoubt(now: number): boolean {
    return this.failures.isSuspect || now - this.passedOverAt < DOUBT_MS;
  }

  /** A sign of life that is no answer to a call. `askedAt` is when the check was made, if it answers one. */
  heard(now: number, askedAt?: number): void {
    if (this.silence.isConfirmed) this.slowness.pause.skip();
    this.silence.heard(now, askedAt);
    this.latency.heard();
  }
}
