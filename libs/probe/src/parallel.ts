/**
 * Works on up to `limit` items at once, and yields results as they come. An item is taken only when an earlier result
 * has been, so memory does not grow with the input, however slow the reader.
 */
export async function* inParallel<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result, void, undefined> {
  const source = (async function* () {
    yield* items;
  })();
  const ready: { result: Result; resume: () => void }[] = [];
  let wake = () => {};
  let failure: { error: unknown } | undefined;
  let [workers, isStopped] = [limit, false];

  async function runWorker(): Promise<void> {
    try {
      for (let next = await source.next(); !next.done && !isStopped; next = await source.next()) {
        const result = await work(next.value);
        await new Promise<void>((resume) => {
          ready.push({ result, resume });
          wake();
        });
      }
    } catch (error) {
      failure ??= { error };
    }
    workers--;
    wake();
  }

  for (let started = 0; started < limit; started++) void runWorker();
  try {
    while (workers > 0) {
      if (failure) break;
      const next = ready.shift();
      if (next) {
        yield next.result;
        next.resume();
      } else await new Promise<void>((resolve) => (wake = resolve));
    }
    if (failure) throw failure.error;
  } finally {
    isStopped = true;
    // Not awaited: the source may be in the middle of a read that never ends.
    source.return().catch(() => {});
  }
}

/** The same, for a short list whose order matters. */
export async function mapInParallel<Item, Result>(
  items: readonly Item[],
  limit: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const numbered = async ([index, item]: [number, Item]) => ({ index, result: await work(item) });
  for await (const { index, result } of inParallel(items.entries(), limit, numbered)) results[index] = result;
  return results;
}
