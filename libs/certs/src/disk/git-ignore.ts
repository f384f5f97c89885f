import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { decodeText, readSmallFile } from '@handfast/base';
import { WORLD_READABLE, writeAtomically } from './atomic-file.ts';

const SECRETS = ['/.ca/', '*.key', '*.draft', '*.p12', '*.p12.password'];

/** Makes git ignore every key below `certs`. A .gitignore that is already there keeps its lines. */
export function hideFromGit(certs: string): void {
  const path = join(certs, '.gitignore');
  if (!existsSync(path)) return writeAtomically(path, '*\n', WORLD_READABLE);
  const text = decodeText(readSmallFile(path));
  const lines = text.split('\n').map((line) => line.trim());
  const missing = lines.includes('*') ? [] : SECRETS.filter((pattern) => !lines.includes(pattern));
  if (missing.length > 0) writeAtomically(path, `${text.trimEnd()}\n${missing.join('\n')}\n`, WORLD_READABLE);
}
