import type { ChildProcess } from 'node:child_process';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const children = new Set<ChildProcess>();

/** Kills the child when this process ends or is told to. A signal has the effect that it would have had anyway. */
export function endWithProcess(child: ChildProcess): void {
  if (children.size === 0) {
    process.on('exit', killAll);
    // First in line, where the listeners that were added with `once` can still be counted.
    for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  }
  children.add(child);
  child.once('close', () => children.delete(child) && children.size === 0 && stopListening());
}

function onSignal(signal: NodeJS.Signals): void {
  killAll();
  if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
}

function killAll(): void {
  for (const child of children) child.kill('SIGKILL');
  children.clear();
  stopListening();
}

function stopListening(): void {
  process.off('exit', killAll);
  for (const signal of SIGNALS) process.off(signal, onSignal);
}
