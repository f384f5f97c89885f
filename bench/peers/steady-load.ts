import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from '../harness/statistics.ts';
import { type Call, TEXT } from './contender.ts';

export interface SteadyLoad {
  readonly perSecond: number;
  readonly ms: number;
  readonly deadlineMs: number;
}

export interface Endured {
  readonly p99: number;
  readonly percentFailed: number;
}

/**
 * Starts each call when it is due, whatever became of those before, and times it from then. One that fails counts as
 * taking its whole deadline, or fast errors would look like good service.
 */
export async function steadyLoad(call: Call, { perSecond, ms, deadlineMs }: SteadyLoad): Promise<Endured> {
  const calls: Promise<number>[] = [];
  const start = performance.now();
  while (calls.length < (perSecond * ms) / 1000) {
    const dueAt = start + (calls.length * 1000) / perSecond;
    while (performance.now() < dueAt) await sleep(Math.max(1, dueAt - performance.now()));
    calls.push(
      new Promise((resolve) =>
        call((error, text) => resolve(error || text !== TEXT ? Infinity : performance.now() - dueAt)),
      ),
    );
  }
  const times = (await Promise.all(calls)).map((time) => Math.min(time, deadlineMs));
  const failed = times.filter((time) => time === deadlineMs);
  return { p99: quantile(times, 0.99), percentFailed: (100 * failed.length) / times.length };
}
