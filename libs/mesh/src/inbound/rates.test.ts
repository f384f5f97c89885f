import { once } from 'node:events';
import { createServer } from 'node:http';
import { status } from '@grpc/grpc-js';
import { callOver, Echo, echoHandlers, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import {
  adminOf,
  EVERY_PORT,
  everythingFrom,
  rawClient,
  recorder,
  statusOf,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { WebSocket, WebSocketServer } from 'ws';

const EVERYONE = { web: ['*'], batch: ['*'], cron: ['*'] };
const meshWith = (api) => testMesh({ api: { ...EVERY_PORT, allow: EVERYONE, ...api }, web: {}, batch: {}, cron: {} });
const outcomeOf = (call) => call.catch(({ code }) => code);
const metricsOf = async (t) => (await adminOf(t, 'api', '/metrics')).text();

test('a caller has one bucket over all protocols, and emptying it touches nobody else', async () => {
  const t = await meshWith({ rate: { '*': '1/h', cron: '1000/s' } });
  const logger = recorder();
  const reached = await serveEcho(await t.join('api', { logger }));
  const [web, batch, cron] = await Promise.all(['web', 'batch', 'cron'].map((name) => t.join(name)));

  expect(await callOver.tcp(web, 'api')).toBe('web');
  await expect(callOver.grpc(web, 'api')).rejects.toMatchObject({
    status: status.RESOURCE_EXHAUSTED,
    message: expect.stringMatching(/^\[RATE_LIMITED] web is over its rate of 1\/h at this replica of api\. Try again/),
  });
  const [streamError] = await once(web.grpcClient('api', Echo).Talk(), 'error');
  expect(streamError.details).toMatch(/^\[RATE_LIMITED]/);
  await expect(callOver.https(web, 'api')).rejects.toMatchObject({ status: 429, code: 'RATE_LIMITED' });
  const socket = rawClient(t.ports('api', 'tcp')[0], { ...tlsFilesOf(t, 'web'), ALPNProtocols: ['handfast.1/tcp'] });
  expect(await everythingFrom(socket)).toBe('RATE_LIMITED\n');

  expect(await callOver.grpc(batch, 'api')).toBe('batch');
  for (const protocol of PROTOCOLS) await callOver[protocol](cron, 'api');
  expect(reached).toEqual(['web', 'batch', 'cron', 'cron', 'cron']);

  const metrics = await metricsOf(t);
  for (const [protocol, count] of Object.entries({ grpc: 2, https: 1, tcp: 1 })) {
    expect(metrics).toContain(`_calls_total{protocol="${protocol}",caller="web",rule="*",result="limited"} ${count}\n`);
    expect(metrics).toContain(
      `_refusals_total{protocol="${protocol}",direction="inbound",code="RATE_LIMITED"} ${count}\n`,
    );
  }
  expect(metrics).not.toMatch(/result="denied"|handshake_failures_total\{|_seconds_count\{[^}]*caller="web"/);
  expect(logger.codes()).toEqual(['RATE_LIMITED']);
  expect((await statusOf(t, 'api')).refusals).toMatchObject([{ code: 'RATE_LIMITED' }]);
});

test('a 429 says when to come back and leaves the connection open, and an upgrade gets one too', async () => {
  const t = await meshWith({ rate: { web: '1/h' } });
  const reached = [];
  const server = createServer(({ url }, response) => (reached.push(url), response.end()));
  new WebSocketServer({ server }).on('connection', () => reached.push('upgrade'));
  await (await t.join('api')).serveHttps(server);
  const start = performance.now();
  const expectLimited = (answer) => {
    expect(answer).toMatch(/^HTTP\/1.1 429 [^]*application\/problem\+json[^]*handfast-code: RATE_LIMITED\r/);
    const seconds = Number(/retry-after: (\d+)\r/.exec(answer)[1]);
    expect(seconds).toBeLessThanOrEqual(3600);
    expect(seconds).toBeGreaterThanOrEqual(3600 - (performance.now() - start) / 1000);
  };

  const socket = rawClient(t.ports('api', 'https')[0], tlsFilesOf(t, 'web'));
  const ask = async (request) => (socket.write(request), String((await once(socket, 'data'))[0]));
  expect(await ask('GET /first HTTP/1.1\r\nHost: api\r\n\r\n')).toMatch(/^HTTP\/1.1 200/);
  expectLimited(await ask('POST /second HTTP/1.1\r\nHost: api\r\nContent-Length: 2\r\n\r\nhi'));
  expectLimited(await ask('GET /third HTTP/1.1\r\nHost: api\r\n\r\n'));
  expectLimited(await ask('GET /live HTTP/1.1\r\nHost: api\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n'));

  const [error] = await once(new WebSocket('wss://api/live', { agent: (await t.join('web')).agent }), 'error');
  expect(error.message).toContain('429');
  expect(reached).toEqual(['/first']);
});

test('a denied call and a health check spend nothing, and a limited call meets no interceptor', async () => {
  const t = await meshWith({ allow: { web: ['testing.v1.Echo/Say'] }, rate: { web: '1/h' } });
  const intercepted = [];
  const interceptors = [({ path }, call) => (intercepted.push(path), call)];
  await (await t.join('api')).serveGrpc(Echo.service, echoHandlers, { interceptors });
  const web = await t.join('web');
  const client = web.grpcClient('api', Echo);
  const same = Buffer.from.bind(Buffer);
  const call = (path) =>
    new Promise((resolve) => client.makeUnaryRequest(path, same, same, '', (error) => resolve(error?.code ?? 0)));

  const [health, say, read] = ['/grpc.health.v1.Health/Check', '/testing.v1.Echo/Say', '/testing.v1.Echo/Read'];
  const { OK, PERMISSION_DENIED: DENIED, RESOURCE_EXHAUSTED: LIMITED } = status;
  const codes = [];
  for (const path of [health, read, say, say, read, health]) codes.push(await call(path));
  expect(codes).toEqual([OK, DENIED, OK, LIMITED, DENIED, OK]);
  expect(intercepted).toEqual([say]);
});

test('a rate follows mesh.yaml, also in audit mode, and no other change refills a bucket', async () => {
  const api = { ...EVERY_PORT, mode: 'audit', allow: {} };
  const t = await meshWith(api);
  const logger = recorder();
  await serveEcho(await t.join('api', { logger }));
  const web = await t.join('web');
  async function after(change) {
    const reloads = () => logger.lines.filter(({ message }) => message.startsWith('Reloaded')).length;
    const before = reloads();
    await change();
    await until(() => reloads() > before);
    return [await outcomeOf(callOver.https(web, 'api')), await outcomeOf(callOver.grpc(web, 'api'))];
  }
  const withRate = (rate, more) => () => t.update({ api: { ...api, rate, ...more } });

  expect(await after(withRate({ web: '1/h' }))).toEqual(['web', 'RATE_LIMITED']);
  expect(await after(withRate({ web: '1/h' }, { encodedSlashes: true }))).toEqual(['RATE_LIMITED', 'RATE_LIMITED']);
  expect(await after(() => t.rotate('api'))).toEqual(['RATE_LIMITED', 'RATE_LIMITED']);
  expect(await after(withRate({ web: '1000/s' }))).toEqual(['web', 'web']);
  expect(await after(withRate({ '*': '1/h' }))).toEqual(['web', 'RATE_LIMITED']);
  expect(await after(withRate({}))).toEqual(['web', 'web']);
});
