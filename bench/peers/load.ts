import { quantile } from '../harness/statistics.ts';
import { type Call, TEXT } from './contender.ts';

/** It ends at whichever of `calls` and `ms` comes first. */
export interface Load {
  readonly inFlight: number;
  readonly calls: number;
  readonly ms: number;
}

export interface Loaded {
  readonly calls: number;
  readonly ms: number;
  readonly p50: number;
  readonly p99: number;
}

/** Keeps so many calls in flight. One failed call or wrong reply fails the whole load. */
export function load(call: Call, { inFlight, calls, ms }: Load): Promise<Loaded> {
  const times: number[] = [];
  const start = performance.now();
  let started = 0;

  return new Promise((resolve, reject) => {
    function next(sentAt: number): void {
      started++;
      call((error, text) => {
        if (error || text !== TEXT) return reject(error ?? new Error(`The reply was ${text}`));
        const now = performance.now();
        times.push(now - sentAt);
        if (started < calls && now - start < ms) next(now);
        else if (times.length === started)
          resolve({ calls: started, ms: now - start, p50: quantile(times, 0.5), p99: quantile(times, 0.99) });
      });
    }
    for (let lane = 0; lane < inFlight; lane++) next(start);
  });
}
