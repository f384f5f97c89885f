import { setImmediate as nextTurn } from 'node:timers/promises';

export interface Timed<Result> {
  readonly ms: number;
  readonly result: Result;
}

export interface Held {
  /** The JavaScript heap and buffers. */
  readonly heap: number;
  readonly resident: number;
}

export async function timed<Result>(work: () => Result | Promise<Result>): Promise<Timed<Result>> {
  const start = performance.now();
  const result = await work();
  return { ms: performance.now() - start, result };
}

/** The bytes that this process holds once its garbage is gone. Native objects go in a later pass than their wrappers. */
export async function held(): Promise<Held> {
  if (!globalThis.gc) throw new Error('Run Node with --expose-gc.');
  globalThis.gc();
  await nextTurn();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { heap: heapUsed + external, resident: rss };
}
