// The differential suite compares the agent with Node's. Here is what only the mesh has.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { joinDeaf, listen, statusOf, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { callerOf, withRequest } from '../../../index.ts';
import { DECLINE } from '../../../wire/https/headers.ts';
import { ALPN } from '../../../wire/verdict.ts';

const SERVICES = { api: { https: 1, admin: 1, allow: { web: ['GET /**', 'POST /**'] } }, orders: { grpc: 1 }, web: {} };

function begin({ agent }, url, { body, ...options } = {}) {
  const request = (url.startsWith('https') ? https : http).request(url, { agent, ...options });
  if (body instanceof Readable) body.pipe(request);
  else request.end(body);
  return once(request, 'response').then(([response]) => (request.on('error', () => {}), response));
}
const textOf = async (response) => String(Buffer.concat(await response.toArray()));
const send = (...given) => begin(...given).then(textOf);

async function start(listener, limits = {}) {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveHttps(listener);
  return { t, web: await t.join('web', { limits }) };
}

/** A server that speaks as Handfast does, and does with each connection what the next script says. */
async function scripted(...scripts) {
  const t = await testMesh(SERVICES);
  const options = { ...tlsFilesOf(t, 'api'), ALPNProtocols: ALPN.https };
  const server = createTlsServer(options, (socket) => {
    socket.on('error', () => {}).write('OK\n');
    scripts.shift()(socket);
  });
  await listen(server, t.ports('api', 'https')[0]);
  return t.join('web');
}
const counting = (socket) =>
  http
    .createServer(async (request, response) => response.end(`${Buffer.concat(await request.toArray()).length} bytes`))
    .emit('connection', socket);

test('both schemes reach the service as its caller, on one connection, and under its rules', async () => {
  const { t, web } = await start((request, response) =>
    response.end(`${callerOf(request).service} ${request.headers.host} ${request.headers['handfast-timeout']}`),
  );
  const headers = { Host: 'other', 'Handfast-Timeout': '1' };
  for (const url of ['http://api/a', 'https://api/a'])
    expect(await send(web, url, { headers })).toBe('web api undefined');
  const denied = await begin(web, 'https://api/a', { method: 'DELETE' });
  expect([denied.statusCode, denied.headers['handfast-code']]).toEqual([403, 'POLICY_DENIED']);
  expect((await statusOf(t, 'api')).peers).toMatchObject([{ connections: 1 }]);
});

test('it connects to nothing else', async () => {
  const { web } = await start(() => {});
  let connections = 0;
  const { port } = (
    await listen(
      http.createServer().on('connection', () => connections++),
      0,
    )
  ).address();
  for (const [url, options, code] of [
    [`http://127.0.0.1:${port}/`, {}, 'UNKNOWN_SERVICE'],
    [`http://127.0.0.1:${port}/`, { headers: { host: 'api' } }, 'UNKNOWN_SERVICE'],
    [`http://api:${port}/`, {}, 'INVALID_ARGUMENT'],
    ['http://api/', { socketPath: 'none.sock' }, 'INVALID_ARGUMENT'],
    ['http://api/', { method: 'CONNECT' }, 'INVALID_ARGUMENT'],
    ['http://orders/', {}, 'CONFIG_INVALID'],
  ])
    await expect(send(web, url, options)).rejects.toMatchObject({ name: 'HandfastError', code });
  expect(() => web.agent.createConnection({ host: '127.0.0.1', port })).toThrow('INVALID_ARGUMENT');
  await web.close();
  await expect(send(web, 'http://api/')).rejects.toMatchObject({ code: 'CLOSED' });
  expect(connections).toBe(0);
});

test('requests take turns over the replicas', async () => {
  const t = await testMesh({ ...SERVICES, api: { ...SERVICES.api, https: 2, admin: 2 } });
  for (const replica of [0, 1])
    await (await t.join('api', { replica })).serveHttps((_, response) => response.end(`${replica}`));
  const web = await t.join('web');
  const two = async () => [await send(web, 'http://api/a'), await send(web, 'http://api/a')].toSorted().join();
  await until(async () => (await two()) === '0,1');
  expect([await two(), await two()]).toEqual(['0,1', '0,1']);
});

test.each([
  ['a text', () => 'hello', 5],
  ['a large buffer', () => Buffer.alloc(5e6), 5e6],
  ['a long stream', () => Readable.from(Array.from({ length: 100 }, () => Buffer.alloc(5e4))), 5e6],
])('a POST of %s that is declined late is sent again, whole', async (_kind, body, bytes) => {
  const declineAfterReading = (socket) => {
    let read = 0;
    socket.on(
      'data',
      ({ length }) => (read += length) > Math.min(bytes, 260_000) && socket.writable && socket.end(DECLINE),
    );
  };
  const web = await scripted(declineAfterReading, counting);
  expect(await send(web, 'https://api/', { method: 'POST', body: body() })).toBe(`${bytes} bytes`);
});

test('a goodbye that comes with an answer is not shown, and the next POST takes another connection', async () => {
  const answer = 'HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nfirst';
  const web = await scripted((socket) => socket.once('data', () => socket.write(answer + DECLINE)), counting);
  expect(await send(web, 'https://api/', { method: 'POST' })).toBe('first');
  expect(await send(web, 'https://api/', { method: 'POST' })).toBe('0 bytes');
});

test('a request whose connection is lost is sent again only if it is idempotent', async () => {
  const lose = (socket) => socket.once('data', () => socket.destroy());
  const web = await scripted(lose, lose, counting);
  await expect(send(web, 'https://api/', { method: 'POST' })).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
  expect(await send(web, 'https://api/', { method: 'PUT', body: 'again' })).toBe('5 bytes');
});

test('a body that is longer than its head says does not reach the next request', async () => {
  const { web } = await start((request, response) => response.end(request.url));
  const smuggled = 'GET /smuggled HTTP/1.1\r\nhost: api\r\nx: ';
  expect(await send(web, 'https://api/first', { headers: { 'content-length': 0 }, body: smuggled })).toBe('/first');
  expect(await send(web, 'https://api/second')).toBe('/second');
});

test('an answer that nobody reads frees its connection, and an answer may take longer than callMs', async () => {
  const slow = (_, response) => setTimeout(() => response.end('late'), 700);
  const { web } = await start(slow, { connectionsPerReplica: 1, callMs: 500 });
  await begin(web, 'https://api/a');
  expect(await send(web, 'https://api/a')).toBe('late');
});

test("it hands on a request's ID and deadline, and ends with that request", async () => {
  let arrived;
  const arrival = new Promise((resolve) => (arrived = resolve));
  const { web } = await start(({ headers }) => arrived(headers));
  const abort = new AbortController();
  const sent = withRequest({ id: 'one', timeout: 50_000, signal: abort.signal }, () => send(web, 'https://api/a'));
  expect(await arrival).toMatchObject({ 'x-request-id': 'one', 'handfast-timeout': expect.stringMatching(/^\d{5}$/) });
  abort.abort();
  await expect(sent).rejects.toMatchObject({ code: 'CANCELLED' });
});

test('revoking the server cuts an open answer, even if the server does not know', async () => {
  const t = await testMesh(SERVICES);
  await (await joinDeaf(t, 'api')).serveHttps((_, response) => response.write('a'));
  const web = await t.join('web');
  const response = await begin(web, 'https://api/a');
  const ends = Promise.all([once(response.req, 'error'), textOf(response).catch(({ code }) => code)]);
  await t.revoke('api');
  expect(await ends).toMatchObject([[{ code: 'CERT_REVOKED' }], 'ECONNRESET']);
  await expect(send(web, 'https://api/a')).rejects.toMatchObject({ code: 'CERT_REVOKED' });
});

test('a request that was made just before the mesh closes is answered', async () => {
  const { web } = await start((_, response) => response.end('answered'));
  expect(await Promise.all([send(web, 'https://api/a'), web.close()])).toEqual(['answered', undefined]);
});
