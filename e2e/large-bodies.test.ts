import { truncateSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { listen, testMesh, tlsFilesOf } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { startGuest } from './fixtures/guest.ts';

const MB = 1_000_000;

/** The caller is a process of its own: these depend on its memory, and on both ends running at once. */
async function start(listener, { server = 'the mesh', limits } = {}) {
  const t = await testMesh({ api: { https: 1, allow: { web: ['*'] } }, web: {} });
  if (server === 'the mesh') await (await t.join('api')).serveHttps(listener);
  else await listen(createServer(tlsFilesOf(t, 'api'), listener), t.ports('api', 'https')[0]);
  const { run } = startGuest({ ...t.env, HANDFAST_LOG_LEVEL: 'silent' }, ':', ['--expose-gc']);
  await run(async (g, given) => void (g.mesh = await g.load('index').joinMesh('web', { limits: given })), limits);
  return run;
}

test.each(['the mesh', "Node's server"])('a 20 MB POST that %s refuses at once gets its 413', async (server) => {
  const refuse = (_request, response) => response.writeHead(413, { connection: 'close' }).end('too large');
  const run = await start(refuse, { server });
  const outcomes = await run(async (g) => {
    const bytes = Buffer.alloc(20_000_000);
    const pieces = () => g.require('node:stream').Readable.from(Array(1000).fill(bytes.subarray(0, 20_000)));
    const seen = new Set();
    for (let turn = 0; turn < 24; turn++) {
      const sent = g.mesh.fetch('api', '/', { method: 'POST', body: turn % 3 ? pieces() : bytes });
      seen.add(await sent.then(async (got) => `${got.status} ${await got.text()}`).catch(({ code }) => code));
    }
    return [...seen];
  });
  expect(outcomes).toEqual(['413 too large']);
});

test('headers that are far over the limit get one 431, which names it', async () => {
  const run = await start((_request, response) => response.end());
  const outcomes = await run(async (g) => {
    const seen = new Set();
    for (let turn = 0; turn < 10; turn++) {
      const sent = g.mesh.fetch('api', '/', { method: 'POST', headers: { large: 'x'.repeat(5_000_000) } });
      seen.add(await sent.then(async (got) => `${got.status} ${(await got.json()).detail}`).catch(({ code }) => code));
    }
    return [...seen];
  });
  expect(outcomes).toEqual([expect.stringMatching(/^431 .*16384 bytes.*limits.headerBytes/)]);
});

test.each(['form', 'blob'])('a file of 600 MB in a %s is read only as fast as the server takes it', async (kind) => {
  const file = join(scratch({ large: '' }), 'large');
  truncateSync(file, 600 * MB);
  let arrived;
  const arrival = new Promise((resolve) => (arrived = resolve));
  const run = await start((request) => {
    let bytes = 0;
    request.on('error', () => {}).on('data', ({ length }) => (bytes += length) > 100 * MB && arrived(request.pause()));
  });
  await run(
    async (g, [path, isForm]) => {
      const [form, blob] = [new FormData(), await g.require('node:fs').openAsBlob(path)];
      form.set('file', blob, 'large');
      g.mesh.fetch('api', '/', { method: 'POST', body: isForm ? form : blob }).catch(() => {});
    },
    [file, kind === 'form'],
  );
  const request = await arrival;
  expect(Math.floor(request.headers['content-length'] / MB)).toBe(600);
  expect(await run(() => (globalThis.gc(), globalThis.gc(), process.memoryUsage().arrayBuffers))).toBeLessThan(50 * MB);
  request.destroy();
});

test('unread bodies fill the pool, which says so, and free it when they are collected', async () => {
  const run = await start((_request, response) => response.end(Buffer.alloc(MB)), {
    limits: { connectionsPerReplica: 8 },
  });
  const refusal = await run(async (g) => {
    g.held = await Promise.all(Array.from({ length: 8 }, () => g.mesh.fetch('api', '/')));
    return g.mesh.fetch('api', '/', { timeout: 100 }).catch(({ message }) => message);
  });
  expect(refusal).toMatch(/pool for api is full: 8 are in use, 8 of them for bodies[^]*connectionsPerReplica/);

  const outcome = await run(async (g) => {
    const collector = setInterval(() => globalThis.gc(), 20);
    // A reader, a clone and a read that is under way each keep their body, though its response is dropped.
    const kept = ((held) => [held[0].body.getReader(), held[1].clone(), held[2].arrayBuffer()])(g.held.splice(0));
    const statuses = new Set();
    for (let turn = 0; turn < 40; turn++) statuses.add((await g.mesh.fetch('api', '/')).status);
    let read = 0;
    for (let chunk; !(chunk = await kept[0].read()).done;) read += chunk.value.length;
    const lengths = [read, (await kept[1].arrayBuffer()).byteLength, (await kept[2]).byteLength];
    clearInterval(collector);
    return [...statuses, ...lengths];
  });
  expect(outcome).toEqual([200, MB, MB, MB]);
});

test('the timeout of a body that nobody reads keeps no process alive', async () => {
  const run = await start((_request, response) => response.end(Buffer.alloc(MB)));
  const timers = await run(async (g) => {
    g.held = await g.mesh.fetch('api', '/', { timeout: 3_600_000 });
    // The pool's own timer, for a call that waits, has had its turn by then.
    await new Promise((resolve) => setTimeout(resolve, 150));
    await new Promise(setImmediate);
    return process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
  });
  expect(timers).toEqual([]);
});

test('a signal is let go with its request, though a listener of its own leads back to it', async () => {
  const run = await start((_request, response) => response.end());
  const alive = await run(async (g) => {
    const signals = Array.from({ length: 100 }, () => {
      const { signal } = new AbortController();
      const { AsyncResource } = g.require('node:async_hooks');
      g.load('index').withRequest({ signal }, () =>
        signal.addEventListener(
          'abort',
          AsyncResource.bind(() => {}),
        ),
      );
      return new WeakRef(signal);
    });
    for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate).then(() => globalThis.gc());
    return signals.filter((signal) => signal.deref()).length;
  });
  expect(alive).toBeLessThan(5);
});

test('a signal that is made of others, and never aborts, is let go with its request', async () => {
  const run = await start((_request, response) => response.end());
  const alive = await run(async (g) => {
    g.shutdown = new AbortController();
    const signals = Array.from({ length: 100 }, () => {
      const signal = AbortSignal.any([g.shutdown.signal, new AbortController().signal]);
      g.load('index').withRequest({ signal }, () => {});
      return new WeakRef(signal);
    });
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate).then(() => globalThis.gc());
    return signals.filter((signal) => signal.deref()).length;
  });
  expect(alive).toBeLessThan(5);
});

test('a hand-made signal that cannot remove a listener does not end the process later', async () => {
  const run = await start((_request, response) => response.end('fine'));
  const body = await run(async (g) => {
    g.signals = [0, 1].map(() => ({ aborted: false, addEventListener() {} }));
    g.load('index').withRequest({ signal: g.signals[0] }, () => {});
    const text = await (await g.mesh.fetch('api', '/', { signal: g.signals[1] })).text();
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate).then(() => globalThis.gc());
    return text;
  });
  expect(body).toBe('fine');
});
