import { once } from 'node:events';
import { get } from 'node:http';
import { connect, createServer } from 'node:net';
import { status } from '@grpc/grpc-js';
import { callOver, Echo, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { adminOf, listen, recorder, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { grpcError, promiseClient, unary } from 'handfast';

const API = { grpc: 2, https: 2, tcp: 2, allow: { web: ['*'] } };

/** Two replicas that both have connections. While `sick` is set, the first does that in place of an answer. */
async function twoReplicas(logger) {
  const t = await testMesh({ api: API, web: { admin: 1 } });
  const state = { t, sick: undefined, reached: [], members: [] };
  for (const replica of [0, 1]) {
    const api = await t.join('api', { replica });
    const sickness = () => state.reached.push(replica) && replica === 0 && state.sick;
    await api.serveGrpc(Echo.service, { Say: unary(() => (sickness() ? state.sick.grpc() : {})) });
    await api.serveHttps((_request, response) => (sickness() ? state.sick.https(response) : response.end()));
    state.members.push(api);
  }
  const web = await t.join('web', { logger });
  const client = promiseClient(web.grpcClient('api', Echo, { idempotent: ['Say'] }));
  const viaAgent = async () => (await once(get('http://api/', { agent: web.agent }), 'response'))[0].resume();
  const calls = {
    grpc: () => client.Say({}).then(Boolean, () => false),
    fetch: async () => (await web.fetch('api', '/')).ok,
    agent: async () => (await viaAgent()).statusCode === 200,
  };
  async function warmed(way) {
    await until(async () => (await calls[way]()) && new Set(state.reached).size === 2);
    state.reached.length = 0;
    return calls[way];
  }
  return Object.assign(state, { warmed });
}

const failWith = (code) => ({
  grpc: () => Promise.reject(grpcError(code, 'sick')),
  https: (response) => response.writeHead(500).end(),
});

test.each(['grpc', 'fetch', 'agent'])(
  'over %s, a failing replica is taken out, reported, and taken back',
  async (way) => {
    const logger = recorder();
    const api = await twoReplicas(logger);
    const call = await api.warmed(way);
    const out = async () => (await statusOf(api.t, 'web')).replicasOut;
    api.sick = failWith(status.INTERNAL);
    await until(async () => (await Promise.all([call(), call()])) && logger.codes().includes('REPLICA_OUT'));

    const protocol = way === 'grpc' ? 'grpc' : 'https';
    const address = `127.0.0.1:${api.t.ports('api', protocol)[0]}`;
    expect(await out()).toMatchObject([{ service: 'api', protocol, address, reason: 'failing', code: 'REPLICA_OUT' }]);
    const metrics = await (await adminOf(api.t, 'web', '/metrics')).text();
    expect(metrics).toContain(
      `_replica_out{protocol="${protocol}",callee="api",address="${address}",reason="failing"} 1`,
    );
    expect(metrics).toContain(`_ejections_total{protocol="${protocol}",callee="api",reason="failing"} 1`);

    api.sick = undefined;
    await until(async () => (await call()) && (await out()).length === 0);
  },
);

test('the last replica is called, though it was out', async () => {
  const api = await twoReplicas();
  const call = await api.warmed('fetch');
  api.sick = failWith(status.INTERNAL);
  await until(
    async () => (await Promise.all([call(), call()])) && (await statusOf(api.t, 'web')).replicasOut.length > 0,
  );
  await api.members[1].close();
  api.reached.length = 0;
  for (let turn = 0; turn < 10; turn++) await call();
  expect(api.reached).toEqual(Array(10).fill(0));
});

test.each(['grpc', 'fetch', 'agent'])('over %s, a retry goes to the other replica', async (way) => {
  const api = await twoReplicas();
  const call = await api.warmed(way);
  api.sick = { ...failWith(status.UNAVAILABLE), https: (response) => response.destroy() };
  expect(await Promise.all(Array.from({ length: 12 }, call))).toEqual(Array(12).fill(true));
  expect(api.reached).toContain(0);
  const { length } = api.reached;
  expect(length).toBeLessThanOrEqual(24);
});

test.each(PROTOCOLS)(
  'over %s, a call that is over its rate is not tried elsewhere, and takes nobody out',
  async (protocol) => {
    const t = await testMesh({ api: { ...API, admin: 2, rate: { web: '1/h' } }, web: { admin: 1 } });
    for (const replica of [0, 1]) await serveEcho(await t.join('api', { replica }));
    const web = await t.join('web');
    const results = [];
    const call = async () => results.push(await callOver[protocol](web, 'api').catch(({ code }) => code));
    await until(async () => (await call()) && results.filter((result) => result === 'web').length === 2);
    for (let turn = 0; turn < 10; turn++) await call();
    expect(new Set(results)).toEqual(new Set(['web', 'RATE_LIMITED']));

    const limitedAt = async (...admin) =>
      Number(/result="limited"} (\d+)/.exec(await (await adminOf(t, admin[0], '/metrics', admin[1])).text())?.[1] ?? 0);
    expect((await limitedAt('api', 0)) + (await limitedAt('api', 1))).toBe(results.length - 2);
    expect(await limitedAt('web', 0)).toBe(protocol === 'tcp' ? 0 : results.length - 2);
    expect((await statusOf(t, 'web')).replicasOut).toEqual([]);
  },
);

test('a TCP connection does not wait for a replica that stalls, and starts no handler there once that wakes', async () => {
  const t = await testMesh({ api: { ...API, tcp: 3 }, web: {} });
  const [stalling, sound, behind] = t.ports('api', 'tcp');
  const reached = [await serveEcho(await t.join('api', { replica: 1 }))];
  await (await t.join('api', { replica: 2, admin: false })).serveTcp(() => reached.push('woken'));
  const held = [];
  await listen(
    createServer({ pauseOnConnect: true }, (socket) => held.push(socket)),
    stalling,
  );
  await t.update({ api: { ...API, tcp: [stalling, sound].map((port) => `127.0.0.1:${port}`) } });

  const web = await t.join('web', { limits: { handshakeMs: 600_000 } });
  await until(async () => (await callOver.tcp(web, 'api')) && held.length > 0);
  const relay = connect(behind, '127.0.0.1').on('error', () => {});
  held[0].pipe(relay).resume();
  await once(relay, 'close');
  expect(reached).toHaveLength(1);
});
