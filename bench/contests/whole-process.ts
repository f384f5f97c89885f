import { spawnSync, type SpawnSyncOptions } from 'node:child_process';

/** Runs a program to its end, and gives what it printed and how long that took. Throws unless it succeeds. */
export function timed(command: string, args: readonly string[], options: SpawnSyncOptions = {}) {
  const start = performance.now();
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    timeout: 120_000,
    ...options,
    encoding: 'utf8',
  });
  if (status !== 0) throw error ?? new Error(`${command} ${args.join(' ')} failed:\n${stdout}${stderr}`);
  return { ms: performance.now() - start, stdout };
}
