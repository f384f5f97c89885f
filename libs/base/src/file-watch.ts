import { type FSWatcher, type Stats, statSync, watch } from 'node:fs';
import { codeOf } from './error.ts';

const POLL_MS = 250;
const MAX_SETTLE_MS = 400;

/**
 * Calls back when the files have changed and then lain still for `settleMs`, or have kept changing for 400 ms.
 * It keeps no process alive.
 */
export function watchFiles(
  folder: string,
  paths: readonly string[],
  settleMs: number,
  onChange: () => void,
): () => void {
  let reported = stateOf(paths);
  let settling: NodeJS.Timeout | undefined;
  let watched: { folder: string; watcher: FSWatcher } | undefined;

  function settle(seen: string, since: number): void {
    settling = setTimeout(() => {
      const state = stateOf(paths);
      if (state !== seen && performance.now() - since < MAX_SETTLE_MS) return settle(state, since);
      settling = undefined;
      reported = state;
      onChange();
    }, settleMs).unref();
  }

  function look(): void {
    if (settling) return;
    const state = stateOf(paths);
    if (state !== reported) settle(state, performance.now());
  }

  // Kubernetes swaps a symlink above the files, so the folder is watched. A folder that is replaced needs a new watcher.
  function rewatch(): void {
    const current = factsOf(folder, ({ ino, birthtimeMs }) => [ino, birthtimeMs]);
    if (watched?.folder === current) return;
    unwatch();
    try {
      watched = { folder: current, watcher: watch(folder, { persistent: false }, look).on('error', unwatch) };
    } catch {
      // The folder is away, or the system is out of watchers. Polling covers both, and tries again.
    }
  }

  function unwatch(): void {
    watched?.watcher.close();
    watched = undefined;
  }

  rewatch();
  const poll = setInterval(() => {
    rewatch();
    look();
  }, POLL_MS).unref();
  return () => {
    clearInterval(poll);
    clearTimeout(settling);
    unwatch();
  };
}

/** A string that differs whenever one of the files does. */
export function stateOf(paths: readonly string[]): string {
  return paths
    .map((path) => factsOf(path, ({ ino, size, mtimeMs, ctimeMs }) => [ino, size, mtimeMs, ctimeMs]))
    .join('|');
}

function factsOf(path: string, pick: (stats: Stats) => number[]): string {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats ? pick(stats).join() : 'absent';
  } catch (error) {
    return codeOf(error);
  }
}
