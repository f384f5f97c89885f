import { spawn } from 'node:child_process';
import { mkdirSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { STATE } from './layout.ts';

/** Runs a part of the cluster until the namespaces end. If it ends sooner, so does the run, with its last words. */
export function startDaemon(name, flags, program = name) {
  mkdirSync(join(STATE, 'log'), { recursive: true });
  const path = join(STATE, 'log', name);
  const log = openSync(path, 'a');
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${String(value)}`);
  spawn(program, args, { cwd: STATE, stdio: ['ignore', log, log] }).on('exit', (status, signal) => {
    console.error(`✗ ${name} has ended (${signal ?? status}):\n${readFileSync(path, 'utf8').slice(-4000)}`);
    process.exit(1);
  });
}
