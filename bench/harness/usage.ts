// Read from Linux's /proc, so that Node, Go and HAProxy are measured alike.
import { readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

/** User and system time of these processes, all threads included. */
export function cpuMs(processes: readonly { pid: number }[]): number {
  let ticks = 0;
  for (const { pid } of processes) {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)?.split(' ') ?? [];
    ticks += Number(fields[11]) + Number(fields[12]);
  }
  return ticks * MS_PER_TICK;
}

export function residentBytes({ pid }: { pid: number }): number {
  return Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024;
}
