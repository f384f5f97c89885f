import { readdirSync, watch, type FSWatcher } from 'node:fs';
import { join } from 'node:path';

const SOURCE = /(?<!\.test)\.(ts|js|html|css|svg)$/;
const SKIPPED = new Set(['node_modules', 'fixtures']);
const SETTLE_MS = 150;

/** Calls `reload` after edits, one call at a time. */
export function watchSources(roots: string[], reload: () => Promise<void>): void {
  let watchers: FSWatcher[] = [];
  let settling: NodeJS.Timeout | undefined;
  let reloading = Promise.resolve();
  let due = false;

  function changed(_: string, name: string | null): void {
    if (!SOURCE.test(name ?? '') || due) return;
    clearTimeout(settling);
    settling = setTimeout(() => {
      due = true;
      reloading = reloading.then(() => {
        due = false;
        watchFolders();
        return reload();
      });
    }, SETTLE_MS);
  }

  // Node's recursive watch follows files, and loses those that an editor saves by renaming. Folders stay.
  function watchFolders(): void {
    const old = watchers;
    watchers = roots.flatMap(foldersIn).map((folder) => watch(folder, changed));
    for (const watcher of old) watcher.close();
  }

  watchFolders();
}

function foldersIn(folder: string): string[] {
  const inside = readdirSync(folder, { withFileTypes: true }).filter(
    (entry) => entry.isDirectory() && !SKIPPED.has(entry.name),
  );
  return [folder, ...inside.flatMap(({ name }) => foldersIn(join(folder, name)))];
}
