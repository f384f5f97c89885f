import { spawn } from 'node:child_process';
import { resolve as absolute } from 'node:path';
import type { AcmeDnsHook } from './options.ts';

/** Runs `program present|cleanup NAME VALUE`, with no shell. */
export function programHook(path: string): AcmeDnsHook {
  const program = absolute(path);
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
