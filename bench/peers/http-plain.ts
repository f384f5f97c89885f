import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Contender } from './contender.ts';
import { callsByFetch } from './note-calls.ts';
import { noteListener } from './note-listener.ts';

export const plaintext: Contender = {
  serve: (port) =>
    once(createServer({ keepAliveTimeout: 120_000 }, noteListener).listen(port, '127.0.0.1'), 'listening'),
  connect: (port, deadlineMs) =>
    callsByFetch(() =>
      fetch(`http://127.0.0.1:${port}/note`, deadlineMs ? { signal: AbortSignal.timeout(deadlineMs) } : undefined),
    ),
};
