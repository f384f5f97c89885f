import { elapsedTime, runningTime } from '@handfast/base';

export interface DrainDeadline {
  leftMs(): number;
}

/** Stalls are left out, as with any limit, but only up to as long again: whoever asked us to stop is waiting. */
export function drainDeadline(ms: number): DrainDeadline {
  const [running, elapsed] = [runningTime() + ms, elapsedTime() + 2 * ms];
  return { leftMs: () => Math.min(running - runningTime(), elapsed - elapsedTime()) };
}
