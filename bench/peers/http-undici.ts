import { once } from 'node:events';
import { createServer } from 'node:https';
import { Pool } from 'undici';
import { type Contender, filesOf } from './contender.ts';
import { noteListener, textOf } from './note-listener.ts';

export const mutualTls: Contender = {
  serve(port) {
    const server = createServer({ ...filesOf('api'), requestCert: true, keepAliveTimeout: 120_000 }, noteListener);
    return once(server.listen(port, '127.0.0.1'), 'listening');
  },
  connect(port) {
    const pool = new Pool(`https://127.0.0.1:${port}`, { connect: filesOf('web') });
    return (done) =>
      void pool
        .request({ method: 'GET', path: '/note' })
        .then(({ body }) => body.json())
        .then((note) => done(null, textOf(note)), done);
  },
};
