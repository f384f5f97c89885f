import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { shownPath } from '@handfast/base';

const PAGE = 'docs/troubleshooting.md';
let page: string | undefined;

/** Where the manual that came with this copy explains a code. */
export function sectionOn(code: string): string {
  page ??= findPage(dirname(fileURLToPath(import.meta.url)));
  return `${page}#${code.toLowerCase()}`;
}

/** The bundle and the source lie at different depths in the package. An image may hold no docs at all. */
function findPage(folder: string): string {
  if (existsSync(join(folder, PAGE))) return shownPath(join(folder, PAGE));
  return dirname(folder) === folder ? PAGE : findPage(dirname(folder));
}
