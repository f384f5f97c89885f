/** Each kubectl takes some 50 MiB, and a fifth of a second of CPU to start. */
const AT_ONCE = 8;

/** Maps in order, with a few jobs running at a time. After a failure it starts no more. */
export async function inParallel<T, R>(items: readonly T[], job: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const queue = [...items.entries()];
  const work = async () => {
    try {
      for (let next; (next = queue.shift());) results[next[0]] = await job(next[1]);
    } finally {
      queue.length = 0;
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return results;
}
