import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, HandfastError, MIB } from '@handfast/base';

const MAX_WORKERS = 256;
/** Half of what the cert script allows the admin port. */
const ANSWER_MS = 1000;

/**
 * The workers of a node:cluster share one admin port, and whichever answers has to speak for all. They have no channel
 * to each other, so each takes a numbered local socket, where it tells its status. The system frees it when the worker ends.
 */
export class Workers {
  readonly #name: string;
  readonly #server: Server;
  #asking: Promise<object[]> | undefined;

  constructor(adminPort: number, status: () => object) {
    this.#name = `handfast-${process.ppid}-${adminPort}`;
    this.#server = createServer((socket) => {
      socket.on('error', () => {}).unref();
      socket.setTimeout(ANSWER_MS, () => socket.destroy()).end(JSON.stringify({ pid: process.pid, ...status() }));
    }).unref();
  }

  async enter(): Promise<void> {
    let reason = '';
    for (let slot = 0; slot < MAX_WORKERS; slot++) {
      try {
        await once(this.#server.listen({ path: this.#pathOf(slot), exclusive: true }), 'listening');
        // Running out of descriptors fails one accept, which the asker reports.
        this.#server.on('error', () => {});
        return;
      } catch (error) {
        if ((reason = codeOf(error)) !== 'EADDRINUSE') break;
      }
    }
    const problem = `This worker found no local socket on which to report to the others (${reason})`;
    throw new HandfastError('LISTEN_FAILED', problem, `Run at most ${MAX_WORKERS} workers.`);
  }

  leave(): void {
    this.#server.close();
  }

  /** The status of every worker. One that is there and does not answer is `{ silent: true }`. */
  statuses(): Promise<object[]> {
    return (this.#asking ??= Promise.all(Array.from({ length: MAX_WORKERS }, (_, slot) => ask(this.#pathOf(slot))))
      .then((answers) => answers.filter((answer) => answer !== undefined))
      .finally(() => (this.#asking = undefined)));
  }

  #pathOf(slot: number): string {
    const name = `${this.#name}-${slot}`;
    if (process.platform === 'win32') return `\\\\.\\pipe\\${name}`;
    // Linux's abstract sockets need no folder that may be written.
    return process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name);
  }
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
