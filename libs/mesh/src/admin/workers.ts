import cluster from 'node:cluster';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, HandfastError, MIB } from '@handfast/base';

const MAX_WORKERS = 256;
/** Half of what the cert script allows the admin port. */
const ANSWER_MS = 1000;

// The workers of a node:cluster share one admin port, and whichever process answers has to speak for all. They have no
// channel to each other, so each takes a numbered local socket, where it tells its status. The system frees it when the
// worker ends.

/** Reports this worker's status, until the returned function is called. */
export async function reportAsWorker(adminPort: number, status: () => object): Promise<() => void> {
  const server = createServer((socket) => {
    socket.on('error', () => {}).unref();
    socket.setTimeout(ANSWER_MS, () => socket.destroy()).end(JSON.stringify({ pid: process.pid, ...status() }));
  }).unref();
  let reason = '';
  for (const path of pathsOf(adminPort)) {
    try {
      await once(server.listen({ path, exclusive: true }), 'listening');
      // Running out of descriptors fails one accept, which the asker reports.
      server.on('error', () => {});
      return () => void server.close();
    } catch (error) {
      if ((reason = codeOf(error)) !== 'EADDRINUSE') break;
    }
  }
  const problem = `This worker found no local socket on which to report to the others (${reason})`;
  throw new HandfastError('LISTEN_FAILED', problem, `Run at most ${MAX_WORKERS} workers.`);
}

/** The status of every worker, if this process is one or has some. One that does not answer is `{ silent: true }`. */
export async function askWorkers(adminPort: number): Promise<object[] | undefined> {
  if (!cluster.isWorker && Object.keys(cluster.workers ?? {}).length === 0) return undefined;
  return (await Promise.all(pathsOf(adminPort).map(ask))).filter((answer) => answer !== undefined);
}

function pathsOf(adminPort: number): string[] {
  const name = `handfast-${cluster.isWorker ? process.ppid : process.pid}-${adminPort}`;
  // Linux's abstract sockets need no folder that may be written.
  const prefixes: Partial<Record<NodeJS.Platform, string>> = { linux: `\0${name}`, win32: `\\\\.\\pipe\\${name}` };
  const prefix = prefixes[process.platform] ?? join(tmpdir(), name);
  return Array.from({ length: MAX_WORKERS }, (_, slot) => `${prefix}-${slot}`);
}

function ask(path: string): Promise<object | undefined> {
  return new Promise((resolve) => {
    const socket = connect(path).setEncoding('utf8');
    const timer = setTimeout(() => socket.destroy(), ANSWER_MS);
    let text = '';
    socket.on('data', (chunk: string) => (text += chunk).length > MIB && socket.destroy());
    socket.on('error', (error) => /^(ECONNREFUSED|ENOENT)$/.test(codeOf(error)) && resolve(undefined));
    socket.on('close', () => {
      clearTimeout(timer);
      try {
        resolve(Object(JSON.parse(text)) as object);
      } catch {
        resolve({ silent: true });
      }
    });
  });
}
