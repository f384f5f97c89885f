import { spawn } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import type { Socket } from 'node:net';
import { resolve as absolute } from 'node:path';
import { codeOf, HandfastError, printable, shownPath, writeStderr } from '@handfast/base';
import type { AcmeDnsHook } from './options.ts';

/** How long a hook has between SIGTERM and SIGKILL. */
const GRACE = 3000;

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
      const child = spawn(program, [verb, name, value], { signal, stdio: ['ignore', 'pipe', 'pipe'] });
      child
        .once('error', (error) => {
          setTimeout(() => child.kill('SIGKILL'), GRACE).unref();
          reject(error);
        })
        .once('exit', (status, killedBy) =>
          status === 0 ? resolve() : reject(new Error(`${program} ended with ${killedBy ?? `status ${status}`}`)),
        );
      for (const output of [child.stdout, child.stderr]) relay(output as Socket | undefined);
    });
  return { present: run('present'), cleanup: run('cleanup') };
}

/**
 * The output goes to the operator, and never into an error: errors are stored, and it may hold a token. It often quotes
 * a DNS provider's answer, so it must not steer the terminal. A spawn that ran out of descriptors has no pipes.
 */
function relay(output: Socket | undefined): void {
  output
    ?.unref()
    .setEncoding('utf8')
    .on('data', (text: string) =>
      writeStderr(text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, (run) => printable(run, Infinity))),
    );
}
