import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:https';
import { Readable } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { gzipSync } from 'node:zlib';
import { listen, statusOf, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { HandfastError } from '../../index.ts';
import { DECLINE } from '../../wire/https/headers.ts';
import { ALPN } from '../../wire/verdict.ts';

const SERVICES = { api: { https: 1, admin: 1, allow: { web: ['*'] } }, web: {} };
const mirror = (request, response) =>
  request.pipe(response.setHeader('x-seen', JSON.stringify({ url: request.url, ...request.headers })));

async function start(listener, limits = {}) {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveHttps(listener);
  return { t, web: await t.join('web', { limits }) };
}

test('it gives a standard Response, and follows no redirect', async () => {
  const { web } = await start((request, response) => {
    if (request.url === '/empty') return response.writeHead(204).end();
    if (request.url === '/zipped')
      return response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('inside'));
    return response
      .writeHead(302, 'Moved On', { location: 'https://localhost/', 'set-cookie': ['a=1', 'b=2'] })
      .end('{"to":"there"}');
  });
  const response = await web.fetch('api', '/old');
  expect(response).toBeInstanceOf(Response);
  expect([response.status, response.statusText, response.url]).toEqual([302, 'Moved On', 'https://api/old']);
  expect(response.headers.getSetCookie()).toEqual(['a=1', 'b=2']);
  expect(await response.clone().json()).toEqual({ to: 'there' });
  expect(await response.text()).toBe('{"to":"there"}');

  expect((await web.fetch('api', '/empty')).body).toBeNull();
  expect((await web.fetch('api', '/old', { method: 'HEAD' })).body).toBeNull();
  expect(await (await web.fetch('api', '/zipped')).text()).toBe('inside');
});

test.each([
  ['a string', () => 'a=é', 'text/plain;charset=UTF-8'],
  ['bytes', () => Buffer.from('--a=é').subarray(2), undefined],
  ['an ArrayBuffer', () => new TextEncoder().encode('a=é').buffer, undefined],
  ['a Blob', () => new Blob(['a=é'], { type: 'text/x-test' }), 'text/x-test'],
  ['a Node stream', () => Readable.from([Buffer.from('a='), Buffer.from('é')]), undefined],
  ['a web stream', () => new Blob(['a=é']).stream(), undefined],
])('the body may be %s', async (_what, body, type) => {
  const { web } = await start(mirror);
  const response = await web.fetch('api', '/', { method: 'POST', body: body() });
  expect(await response.text()).toBe('a=é');
  expect(JSON.parse(response.headers.get('x-seen'))['content-type']).toBe(type);
});

test('forms are encoded, and text in a path or a header cannot break out of it', async () => {
  const { web } = await start(mirror);
  const form = new FormData();
  form.set('name', 'value');
  expect(await (await web.fetch('api', '/', { method: 'POST', body: form })).text()).toContain(
    'name="name"\r\n\r\nvalue',
  );
  expect(await (await web.fetch('api', '/', { method: 'POST', body: new URLSearchParams({ a: 'b c' }) })).text()).toBe(
    'a=b+c',
  );

  const response = await web.fetch('api', '/café?q=a b\r\nevil: 1');
  expect(JSON.parse(response.headers.get('x-seen')).url).toBe('/caf%C3%A9?q=a%20b%0D%0Aevil:%201');
  const error = await web
    .fetch('api', '/', { headers: { authorization: 'secret\r\nevil: 1' } })
    .catch((thrown) => thrown);
  expect([error.code, error.message.includes('secret')]).toEqual(['INVALID_ARGUMENT', false]);
  await expect(web.fetch('api', 'https://elsewhere/')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('bodies stream both ways at once', async () => {
  const { web } = await start(mirror);
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  void writer.write(Buffer.from('ping'));
  const reader = (await web.fetch('api', '/', { method: 'POST', body: readable })).body.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe('ping');
  await writer.write(Buffer.from('pong'));
  expect(Buffer.from((await reader.read()).value).toString()).toBe('pong');
  await writer.close();
  expect((await reader.read()).done).toBe(true);
});

test('a large body arrives whole, and a reader that stops holds the server back', async () => {
  let sent = 0;
  const { web } = await start(async (request, response) => {
    for (; request.url === '/big' && sent < 1000; sent++)
      if (!response.write(Buffer.alloc(65_536, sent))) await once(response, 'drain');
    response.end();
  });
  const response = await web.fetch('api', '/big');
  for (let turn = 0; turn < 20; turn++) await web.fetch('api', '/small');
  expect(sent).toBeLessThan(500);
  const body = Buffer.from(await response.arrayBuffer());
  expect(body.equals(Buffer.concat(Array.from({ length: 1000 }, (_, index) => Buffer.alloc(65_536, index))))).toBe(
    true,
  );
});

test('calls in turn share one connection, even if nobody reads their bodies', async () => {
  const { t, web } = await start((_request, response) => response.end('unread'));
  for (let turn = 0; turn < 30; turn++) await web.fetch('api', '/');
  expect((await statusOf(t, 'api')).peers).toMatchObject([{ service: 'web', connections: 1 }]);
});

test('a timeout, an abort and a cancelled body each end the request at the server too', async () => {
  const open = new Set();
  const { web } = await start(
    (request, response) => {
      open.add(response.once('close', () => open.delete(response)));
      if (request.url === '/begun') response.write('x');
    },
    { callMs: 500, bodyIdleMs: 1000 },
  );
  await expect(web.fetch('api', '/', { method: 'POST' })).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(web.fetch('api', '/begun', { timeout: 300 }).then((response) => response.text())).rejects.toMatchObject({
    code: 'TIMEOUT',
  });
  await expect((await web.fetch('api', '/begun', { timeout: 30_000 })).text()).rejects.toThrow(
    'stood still for 1000 ms',
  );
  await (await web.fetch('api', '/begun', { timeout: 30_000 })).body.cancel();
  await until(() => open.size === 0);

  const abort = new AbortController();
  const aborted = web.fetch('api', '/', { signal: abort.signal, timeout: 30_000 });
  await until(() => open.size === 1);
  abort.abort('enough');
  await expect(aborted).rejects.toBe('enough');
  await until(() => open.size === 0);
});

test('a body whose source fails rejects with that error, and does not look complete', async () => {
  let wasComplete;
  const { web } = await start((request) =>
    request
      .on('error', () => {})
      .on('close', () => (wasComplete = request.complete))
      .resume(),
  );
  async function* body() {
    yield Buffer.from('half');
    await new Promise(setImmediate);
    throw new Error('disk failed');
  }
  await expect(web.fetch('api', '/', { method: 'PUT', body: body() })).rejects.toThrow('disk failed');
  await until(() => wasComplete === false);
});

test('a request that may have run is sent again only if its method is idempotent', async () => {
  const t = await testMesh(SERVICES);
  const seen = [];
  const server = createServer(tlsFilesOf(t, 'api'), (request, response) =>
    seen.push(request.method) <= 2 ? request.socket.destroy() : response.end('ok'),
  );
  await listen(server, t.ports('api', 'https')[0]);
  const web = await t.join('web');

  const error = await web.fetch('api', '/', { method: 'POST' }).catch((thrown) => thrown);
  expect([error instanceof HandfastError, error.code]).toEqual([true, 'CONNECTION_LOST']);
  expect(await (await web.fetch('api', '/')).text()).toBe('ok');
  expect(seen).toEqual(['POST', 'GET', 'GET']);
});

const LARGE = 'ab'.repeat(200_000);

test.each([
  ['a short stream', 'ab', () => Readable.from([Buffer.from('a'), Buffer.from('b')])],
  ['a large ArrayBuffer', LARGE, () => new TextEncoder().encode(LARGE).buffer],
  ['a large Blob', LARGE, () => new Blob([LARGE])],
])('a request that a closing server declined is sent again, with %s', async (_what, text, body) => {
  const t = await testMesh(SERVICES);
  let connections = 0;
  const http = createServer();
  const server = createTlsServer({ ...tlsFilesOf(t, 'api'), ALPNProtocols: ALPN.https }, (socket) => {
    socket.on('error', () => {}).write('OK\n');
    if (++connections <= 2) socket.once('data', () => socket.end(DECLINE));
    else http.on('request', mirror).emit('secureConnection', socket);
  });
  await listen(server, t.ports('api', 'https')[0]);

  const response = await (await t.join('web')).fetch('api', '/', { method: 'POST', body: body() });
  expect([await response.text(), connections]).toEqual([text, 3]);
});

test('a stream that fails while the request waits for a connection fails only that request', async () => {
  const { web } = await start(mirror);
  const body = new Readable({ read() {} });
  const sent = web.fetch('api', '/', { method: 'POST', body });
  body.destroy(new Error('disk failed'));
  await expect(sent).rejects.toThrow('disk failed');
});

test('a large body that is answered early is still sent to its end', async () => {
  let received = Promise.resolve(0);
  const { web } = await start((request, response) => {
    received = request.reduce((bytes, { length }) => bytes + length, 0);
    response.writeHead(202).end();
  });
  expect((await web.fetch('api', '/', { method: 'POST', body: Buffer.alloc(30_000_000) })).status).toBe(202);
  expect(await received).toBe(30_000_000);
});

test('requests that share a signal put one listener on it, and leave none', async () => {
  const held = [];
  const { web } = await start((_request, response) => held.push(response));
  const { signal } = new AbortController();
  const sent = Promise.all(Array.from({ length: 12 }, () => web.fetch('api', '/', { signal })));
  await until(() => held.length === 12);
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  for (const response of held) response.end();
  await sent;
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test.each([
  [413, {}],
  [202, { callMs: 300 }],
])('a large body that gets a %i and is never read gives its connection back', async (status, limits) => {
  const { web } = await start(
    (request, response) =>
      request.method === 'GET'
        ? response.end()
        : request.once('data', () => request.pause() && response.writeHead(status).end()),
    { connectionsPerReplica: 1, ...limits },
  );
  const sent = await web.fetch('api', '/', { method: 'POST', body: Buffer.alloc(30_000_000), timeout: 30_000 });
  expect([sent.status, (await web.fetch('api', '/', { timeout: 10_000 })).status]).toEqual([status, 200]);
});

test('a signal that is false is none, and a controller in its place is refused', async () => {
  const { web } = await start(() => {});
  await expect(web.fetch('api', '/', { signal: false, timeout: 50 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(web.fetch('api', '/', { signal: new AbortController() })).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  });
});
