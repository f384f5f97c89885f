import { Timer } from './clock.ts';

/** Runs `work` until it settles, the time is up or `outer` aborts, even if it ignores the signal that it is given. */
export async function withTimeout<T>(
  milliseconds: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer?.throwIfAborted();
  // AbortSignal.any and .timeout would do, but on Node 20 the first leaks and the second can be collected unfired.
  const inner = new AbortController();
  const pass = () => inner.abort(outer?.reason);
  const timer = new Timer(milliseconds, () => inner.abort(new Error(`no answer within ${milliseconds / 1000} s`)));
  outer?.addEventListener('abort', pass);
  try {
    return await new Promise<T>((resolve, reject) => {
      inner.signal.addEventListener('abort', () => reject(inner.signal.reason));
      Promise.resolve(work(inner.signal)).then(resolve, reject);
    });
  } finally {
    timer.clear();
    outer?.removeEventListener('abort', pass);
  }
}
