import { stderrLogger } from '@handfast/base';
import type { AcmeLogger } from './options.ts';

/** JSON lines on stderr, in the mesh's format. */
export function defaultLogger(): Promise<AcmeLogger> {
  const wanted = process.env.HANDFAST_LOG_LEVEL?.trim().toLowerCase();
  return stderrLogger(['warn', 'error', 'silent'].find((quieter) => quieter === wanted) ?? 'info');
}
