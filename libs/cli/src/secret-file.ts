import { existsSync } from 'node:fs';
import { OWNER_ONLY, writeAtomically } from '@handfast/certs';
import { HandfastError, shownPath } from '@handfast/identity';

/** Writes a file that holds a key. A mistyped path must not cost the user another file. */
export function writeSecretFile(path: string, data: string | Buffer, mayReplace: boolean | undefined): void {
  if (!mayReplace && existsSync(path)) {
    throw new HandfastError(
      'FILE_EXISTS',
      `${shownPath(path)} exists already`,
      'Choose another name with --out, or add --force.',
    );
  }
  writeAtomically(path, data, OWNER_ONLY);
}
