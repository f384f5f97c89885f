import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Contender } from './contender.ts';
import { noteListener, textOf } from './note-listener.ts';

export const plaintext: Contender = {
  serve: (port) =>
    once(createServer({ keepAliveTimeout: 120_000 }, noteListener).listen(port, '127.0.0.1'), 'listening'),
  connect: (port) => (done) =>
    void fetch(`http://127.0.0.1:${port}/note`)
      .then((response) => response.json())
      .then((note) => done(null, textOf(note)), done),
};
