import { once } from 'node:events';
import {
  everythingFrom,
  idOf,
  rawClient,
  recorder,
  statusOf,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import express from 'express';
import fastify from 'fastify';
import { callerOf } from '../../index.ts';

async function start(listener, { allow = ['*'], limits } = {}) {
  const t = await testMesh({ api: { https: 1, admin: 1, allow: { web: allow } }, web: {} });
  const log = recorder();
  const api = await t.join('api', { logger: log, limits });
  await api.serveHttps(listener);
  const dial = () => rawClient(t.ports('api', 'https')[0], tlsFilesOf(t, 'web'));
  const send = (text) => {
    const socket = dial();
    socket.write(text, 'latin1');
    return everythingFrom(socket);
  };
  return { t, log, api, web: await t.join('web'), dial, send };
}

const FRAMEWORKS = {
  'plain Node': async () => async (request, response) => {
    const body = JSON.parse(Buffer.concat(await request.toArray()));
    response.end(JSON.stringify({ caller: callerOf(request), body }));
  },
  Express: async () =>
    express().post('/notes/:id', express.json(), (request, response) =>
      response.json({ caller: callerOf(request), body: request.body }),
    ),
  async Fastify() {
    const app = fastify().post('/notes/:id', (request) => ({ caller: callerOf(request), body: request.body }));
    await app.ready();
    return app.routing;
  },
};

test.each(Object.keys(FRAMEWORKS))('%s serves through the mesh, and no header can set the caller', async (name) => {
  const { web } = await start(await FRAMEWORKS[name](), { allow: ['POST /notes/*'] });
  const headers = { 'content-type': 'application/json', 'x-forwarded-client-cert': `URI=${idOf('admin')}` };
  const response = await web.fetch('api', '/notes/7?draft=1', { method: 'POST', headers, body: '{"a":1}' });
  expect(await response.json()).toEqual({ caller: { id: idOf('web'), service: 'web' }, body: { a: 1 } });
});

test('method, case and a trailing slash all matter, and a denied call reaches no handler', async () => {
  const reached = [];
  const { web } = await start((request, response) => response.end(String(reached.push(request.url))), {
    allow: ['GET /products'],
  });
  const statusFor = async (path, method) => (await web.fetch('api', path, { method })).status;

  expect(await statusFor('/products?page=/../admin')).toBe(200);
  for (const path of ['/Products', '/products/', '/products/1', '/']) expect(await statusFor(path)).toBe(403);
  const denied = await web.fetch('api', '/products', { method: 'POST', body: 'x'.repeat(500_000) });
  expect(denied.headers.get('content-type')).toBe('application/problem+json');
  expect(await denied.json()).toMatchObject({
    status: 403,
    code: 'POLICY_DENIED',
    detail: expect.stringContaining('web may not call POST /products on api'),
  });
  expect(reached).toEqual(['/products?page=/../admin']);
});

test('a path that could be read two ways gets 400, even under the rule that allows everything', async () => {
  const reached = [];
  const { web, send } = await start((request, response) => response.end(String(reached.push(request.url))));
  for (const path of [
    '/a/../admin',
    '/a/%2e%2e/admin',
    '//admin',
    '/a%2Fb',
    '/a\\b',
    '/a;b',
    '/%61dmin',
    '/a%252Fb',
    '/a%00',
    '/%c0%af',
  ]) {
    const response = await web.fetch('api', path);
    expect([path, response.status, (await response.json()).code]).toEqual([path, 400, 'AMBIGUOUS_PATH']);
  }
  for (const line of ['GET https://api/admin', 'OPTIONS *', 'GET /a#b', 'GET /caf\xe9']) {
    expect(await send(`${line} HTTP/1.1\r\nhost: api\r\nconnection: close\r\n\r\n`)).toMatch(/^HTTP\/1.1 400/);
  }
  expect(reached).toEqual([]);
});

test('a denied upload is not invited with 100 Continue, and an upgrade is judged like any request', async () => {
  const { send } = await start((request, response) => request.pipe(response), { allow: ['POST /in'] });
  const rest = 'HTTP/1.1\r\nhost: api\r\nconnection: close\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\nhi';
  expect(await send(`POST /out ${rest}`)).toMatch(/^HTTP\/1.1 403/);
  expect(await send(`POST /in ${rest}`)).toMatch(/^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 200/);
  expect(
    await send('GET /out HTTP/1.1\r\nhost: api\r\nconnection: upgrade, close\r\nupgrade: websocket\r\n\r\n'),
  ).toMatch(/^HTTP\/1.1 403/);
});

test('too many bytes of headers, and a request with two lengths, are refused and logged', async () => {
  const { log, send } = await start((_request, response) => response.end());
  expect(await send(`GET / HTTP/1.1\r\nhost: api\r\nbig: ${'x'.repeat(17_000)}\r\n\r\n`)).toMatch(/^HTTP\/1.1 431/);
  expect(
    await send('POST / HTTP/1.1\r\nhost: api\r\ncontent-length: 4\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n'),
  ).toMatch(/^HTTP\/1.1 400/);
  expect(log.codes()).toEqual(['HEADERS_TOO_LARGE', 'PROTOCOL_ERROR']);
});

test.each([
  ['says nothing', '', { idleMs: 100 }],
  ['never finishes its headers', 'GET / HTTP/1.1\r\nhost: api\r\n', { callMs: 100 }],
  [
    'stops in the middle of a body',
    'POST / HTTP/1.1\r\nhost: api\r\ncontent-length: 10\r\n\r\nhalf',
    { bodyIdleMs: 100 },
  ],
])('a peer that %s is dropped', async (_what, text, limits) => {
  const { t, send } = await start((request) => request.on('error', () => {}).resume(), {
    limits: { idleMs: 600_000, ...limits },
  });
  expect(await send(text)).not.toMatch(/200/);
  await until(async () => expect((await statusOf(t, 'api')).peers).toEqual([]));
});

test('a peer that does not read its answer is dropped', async () => {
  let closed;
  const { dial } = await start(
    (_request, response) => (closed = once(response.end(Buffer.alloc(50_000_000)), 'close')),
    { limits: { bodyIdleMs: 100 } },
  );
  dial().pause().write('GET / HTTP/1.1\r\nhost: api\r\n\r\n');
  await until(() => closed !== undefined);
  await expect(closed).resolves.toEqual([]);
});

test('a handler that throws gives 500, and its message stays in the log', async () => {
  const { web, log } = await start(async () => Promise.reject(new Error('password=hunter2')));
  const response = await web.fetch('api', '/');
  expect([response.status, await response.text()]).toEqual([500, expect.not.stringContaining('hunter2')]);
  expect(log.lines.find(({ level }) => level === 'error').err.message).toBe('password=hunter2');
});

test('close finishes the open request, and does not start one that is sent behind it', async () => {
  const responses = [];
  const { api, dial } = await start((_request, response) => responses.push(response), { limits: { drainMs: 600_000 } });
  const socket = dial();
  const received = everythingFrom(socket);
  socket.write('GET /first HTTP/1.1\r\nhost: api\r\n\r\n');
  await until(() => responses.length === 1);

  const closed = api.close();
  await until(() => responses[0].hasHeader('connection'));
  await new Promise((resolve) => socket.write('GET /second HTTP/1.1\r\nhost: api\r\n\r\n', resolve));
  setImmediate(() => responses[0].end('done'));
  expect(await received).toMatch(/^HTTP\/1.1 200 OK\r\nconnection: close\r\n[^]*done$/);
  await closed;
  expect(responses).toHaveLength(1);
});

test('a client that sends request after request behind a last answer is cut off', async () => {
  const seen = [];
  const { t } = await start(
    (request, response) => (seen.push(request.socket), response.setHeader('connection', 'close').end()),
  );
  const socket = rawClient(t.ports('api', 'https')[0], { ...tlsFilesOf(t, 'web'), allowHalfOpen: true });
  const get = 'GET / HTTP/1.1\r\nhost: api\r\n\r\n';
  socket.write(get);
  await once(socket.resume(), 'end');
  const [served] = seen;
  let bytesRead;
  served.once('close', () => (bytesRead = served.bytesRead));
  socket.write(get.repeat(30_000));
  await until(() => bytesRead !== undefined);
  expect([seen.length, bytesRead < 100_000]).toEqual([1, true]);
});
