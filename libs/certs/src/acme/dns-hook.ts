import { spawn } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { resolve as absolute } from 'node:path';
import { codeOf, HandfastError, shownPath } from '@handfast/identity';
import type { AcmeDnsHook } from './options.ts';

/** Runs `program present|cleanup NAME VALUE`, with no shell. */
export function programHook(path: string): AcmeDnsHook {
  const program = absolute(path);
  try {
    accessSync(program, constants.X_OK);
  } catch (error) {
    const problem = `The DNS hook ${shownPath(program)} cannot be run (${codeOf(error)})`;
    throw new HandfastError(
      'ACME_SETTINGS',
      problem,
      'Give the path of a program, without arguments, and chmod +x it.',
    );
  }
  const run = (verb: string) => (name: string, value: string, signal: AbortSignal) =>
    new Promise<void>((resolve, reject) => {
      // Its output goes to the operator as it is, and never into an error: errors are stored, and it may hold a token.
      spawn(program, [verb, name, value], { signal, stdio: ['ignore', 2, 2] })
        .once('error', reject)
        .once('exit', (status, killedBy) =>
          status === 0 ? resolve() : reject(new Error(`${program} ended with ${killedBy ?? `status ${status}`}`)),
        );
    });
  return { present: run('present'), cleanup: run('cleanup') };
}
