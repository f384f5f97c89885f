import {
  existsSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { OWNER_ONLY, syncFolder, WORLD_READABLE, writeAtomically, writeDurably, writing } from './atomic-file.ts';

/** The content of each file by its name, or undefined to remove it. Names that end in `.key` are for the owner only. */
export type Files = Readonly<Record<string, string | Buffer | undefined>>;

const SCRATCH = '.swap';

/**
 * Replaces several files so that at every instant, a crash included, the folder shows all the old or all the new.
 * The names become symlinks through one more link, that link is switched, and the names become plain files again.
 * Returns whether anything differed. Writers must hold a lock.
 */
export function swapFolder(folder: string, files: Files): boolean {
  return writing(folder, () => {
    if (!existsSync(folder)) {
      create(folder, files);
      return true;
    }
    settle(folder);
    const changes = Object.entries(files).filter(([name, content]) => differs(join(folder, name), content));
    // One file needs no more than a rename. Windows gives ordinary users no symlinks.
    if (changes.length <= 1 || process.platform === 'win32') {
      for (const [name, content] of changes) {
        if (content === undefined) rmSync(join(folder, name));
        else writeAtomically(join(folder, name), content, modeOf(name));
      }
    } else {
      try {
        swap(folder, Object.fromEntries(changes));
      } finally {
        settle(folder);
      }
    }
    return changes.length > 0;
  });
}

function create(folder: string, files: Files): void {
  const draft = join(dirname(folder), `.${basename(folder)}.draft`);
  rmSync(draft, { recursive: true, force: true });
  fill(draft, files);
  renameSync(draft, folder);
  syncFolder(dirname(folder));
}

function swap(folder: string, files: Files): void {
  const scratch = join(folder, SCRATCH);
  const names = Object.keys(files);
  const point = (path: string, target: string) => {
    symlinkSync(target, join(scratch, 'link'));
    renameSync(join(scratch, 'link'), path);
  };

  fill(join(scratch, 'new'), files);
  mkdirSync(join(scratch, 'old'));
  for (const name of names.filter((each) => existsSync(join(folder, each)))) {
    linkSync(realpathSync(join(folder, name)), join(scratch, 'old', name));
  }
  point(join(scratch, 'current'), 'old');
  for (const name of names) point(join(folder, name), join(SCRATCH, 'current', name));
  point(join(scratch, 'current'), 'new');
}

/** Makes plain files of whichever set the folder shows. It ends a swap, and also clears up after a crash in one. */
function settle(folder: string): void {
  const scratch = join(folder, SCRATCH);
  if (!existsSync(scratch)) return;
  for (const name of readdirSync(folder)) {
    const path = join(folder, name);
    if (!lstatSync(path).isSymbolicLink() || !readlinkSync(path).startsWith(`${SCRATCH}/`)) continue;
    if (existsSync(path)) {
      rmSync(join(scratch, 'file'), { force: true });
      linkSync(realpathSync(path), join(scratch, 'file'));
      renameSync(join(scratch, 'file'), path);
    } else rmSync(path, { force: true });
  }
  syncFolder(folder);
  rmSync(scratch, { recursive: true });
}

function fill(folder: string, files: Files): void {
  mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    if (content !== undefined) writeDurably(join(folder, name), content, modeOf(name));
  }
  syncFolder(folder);
}

function differs(path: string, content: string | Buffer | undefined): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats || content === undefined) return Boolean(stats) !== (content !== undefined);
  return (
    !stats.isFile() || stats.size !== Buffer.byteLength(content) || !readFileSync(path).equals(Buffer.from(content))
  );
}

const modeOf = (name: string) => (name.endsWith('.key') ? OWNER_ONLY : WORLD_READABLE);
