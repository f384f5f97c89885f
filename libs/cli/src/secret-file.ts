import { existsSync } from 'node:fs';
import { HandfastError, shownPath } from '@handfast/base';
import { OWNER_ONLY, writeAtomically } from '@handfast/certs';

/** Writes files that hold keys, each by its path. A mistyped path must not cost the user another file. */
export function writeSecretFiles(files: Record<string, string | Buffer>, mayReplace: boolean | undefined): void {
  const taken = mayReplace ? undefined : Object.keys(files).find((path) => existsSync(path));
  if (taken !== undefined) {
    throw new HandfastError(
      'FILE_EXISTS',
      `${shownPath(taken)} exists already`,
      'Choose another name with --out, or add --force.',
    );
  }
  for (const [path, data] of Object.entries(files)) writeAtomically(path, data, OWNER_ONLY);
}
