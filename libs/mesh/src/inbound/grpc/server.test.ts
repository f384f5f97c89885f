import { once } from 'node:events';
import { connect } from 'node:http2';
import { credentials, loadPackageDefinition, makeGenericClientConstructor, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { definitions, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { afterTest, idOf, recorder, statusOf, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { service as healthService } from 'grpc-health-check';
import { callerOf, grpcError, promiseClient, unary } from '../../index.ts';

const Health = makeGenericClientConstructor(healthService, 'Health');

async function start(handlers = {}, { allow = ['testing.v1.Echo/*'], limits, mode } = {}) {
  const t = await testMesh({
    api: { grpc: 1, admin: 1, allow: { web: allow }, ...(mode && { mode }) },
    web: {},
    other: {},
  });
  const log = recorder();
  const api = await t.join('api', { logger: log, limits });
  await api.serveGrpc(Echo.service, { ...echoHandlers, ...handlers }, definitions);
  const web = await t.join('web');
  const client = web.grpcClient('api', Echo);
  return { t, log, api, web, client, calls: promiseClient(client) };
}

test('all four kinds of call work, and each knows its caller', async () => {
  const { client, calls } = await start();
  expect(await calls.Say({ text: 'hi' })).toEqual({ text: 'hi', caller: 'web' });
  expect(await client.Spell({ text: 'ab' }).toArray()).toEqual([
    { text: 'a', caller: 'web' },
    { text: 'b', caller: 'web' },
  ]);

  const collected = await new Promise((resolve, reject) => {
    const call = client.Collect((error, reply) => (error ? reject(error) : resolve(reply)));
    call.write({ text: 'x' });
    call.end({ text: 'y' });
  });
  expect(collected).toEqual({ text: 'xy', caller: 'web' });
  expect(await client.Talk().end({ text: 'z' }).toArray()).toEqual([{ text: 'z', caller: 'web' }]);
});

test('a stock grpc-js client with our certificates is served too', async () => {
  const { t } = await start();
  const { ca, key, cert } = tlsFilesOf(t, 'web');
  const client = new Echo(`localhost:${t.ports('api', 'grpc')[0]}`, credentials.createSsl(ca, key, cert), {
    'grpc.enable_http_proxy': 0,
    'grpc.service_config_disable_resolution': 1,
  });
  afterTest(() => client.close());
  expect(await promiseClient(client).Say({ text: 'hi' })).toEqual({ text: 'hi', caller: 'web' });
});

test('a rule for one method opens no other, of any kind', async () => {
  const reached = [];
  const spy = (name) => () => reached.push(name);
  const { client, calls } = await start(
    { Read: spy('Read'), Spell: spy('Spell'), Collect: spy('Collect'), Talk: spy('Talk') },
    { allow: ['testing.v1.Echo/Say'] },
  );
  const denied = {
    code: status.PERMISSION_DENIED,
    details: expect.stringMatching(/^\[POLICY_DENIED\] web may not call testing.v1.Echo\/\w+ on api/),
  };

  await calls.Say({});
  await expect(calls.Read({})).rejects.toMatchObject(denied);
  await expect(client.Spell({}).toArray()).rejects.toMatchObject(denied);
  await expect(client.Talk().toArray()).rejects.toMatchObject(denied);
  expect(await new Promise((resolve) => client.Collect(resolve))).toMatchObject(denied);
  expect(reached).toEqual([]);
});

test('no metadata can set the caller', async () => {
  const { calls } = await start({ Say: unary((_request, call) => ({ caller: JSON.stringify(callerOf(call)) })) });
  const metadata = new Metadata();
  for (const name of ['x-forwarded-client-cert', 'caller', 'handfast-caller', 'spiffe-id'])
    metadata.set(name, idOf('other'));
  expect(JSON.parse((await calls.Say({}, metadata)).caller)).toEqual({ id: idOf('web'), service: 'web' });
  expect(() => callerOf({ metadata })).toThrow('did not arrive through the mesh');
});

test('audit mode lets a call through, and logs and counts it', async () => {
  const { t, log, calls } = await start({}, { allow: [], mode: 'audit' });
  expect((await calls.Say({})).caller).toBe('web');
  expect(log.codes()).toEqual(['POLICY_AUDIT']);
  expect((await statusOf(t, 'api')).refusals).toMatchObject([{ code: 'POLICY_AUDIT', peer: idOf('web') }]);
});

test('health is open to any authenticated peer, and a watcher sees the drain without holding it up', async () => {
  const { t, api } = await start({}, { limits: { drainMs: 600_000 } });
  const health = (await t.join('other')).grpcClient('api', Health);
  expect(await promiseClient(health).check({ service: '' })).toEqual({ status: 'SERVING' });
  expect(await promiseClient(health).check({ service: 'testing.v1.Echo' })).toEqual({ status: 'SERVING' });

  const seen = [];
  const watch = health.watch({ service: '' }).on('data', (reply) => seen.push(reply.status));
  await once(watch, 'data');
  const [[error]] = await Promise.all([once(watch, 'error'), api.close()]);
  expect(seen).toEqual(['SERVING', 'NOT_SERVING']);
  expect(error.details).toMatch(/^\[SHUTTING_DOWN\]/);
});

test('a program may bring its own health service, but no service twice', async () => {
  const { api, web } = await start();
  await api.serveGrpc(healthService, { check: unary(() => ({ status: 'NOT_SERVING' })) });
  expect(await promiseClient(web.grpcClient('api', Health)).check({})).toEqual({ status: 'NOT_SERVING' });
  await expect(api.serveGrpc(Echo.service, echoHandlers)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('services that are started in one tick are all added by the time that the first is served', async () => {
  const t = await testMesh({ api: { grpc: 1, allow: { api: ['*'] } } });
  const api = await t.join('api');
  const added = [];
  const noted = (name) => ({
    get [name]() {
      // grpc-js reads this as it adds the method.
      return Object.defineProperty({ ...Echo.service[name] }, 'responseSerialize', {
        get: () => added.push(name) && Echo.service[name].responseSerialize,
      });
    },
  });
  const serving = [api.serveGrpc(noted('Say'), echoHandlers), api.serveGrpc(noted('Read'), echoHandlers, definitions)];
  await Promise.race(serving);
  expect(new Set(added)).toEqual(new Set(['Say', 'Read']));
  await Promise.all(serving);
});

test("empty options add no reflection, and so leave room for the program's own", async () => {
  const t = await testMesh({ api: { grpc: 1, allow: { web: ['*'] } }, web: {} });
  const { ServerReflection } = loadPackageDefinition(
    loadSync('node_modules/@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto'),
  ).grpc.reflection.v1;
  const api = await t.join('api');
  await api.serveGrpc(Echo.service, {}, {});
  await api.serveGrpc(
    ServerReflection.service,
    { ServerReflectionInfo: (call) => (call.write({ validHost: 'own' }), call.end()) },
    {},
  );
  const call = (await t.join('web')).grpcClient('api', ServerReflection).ServerReflectionInfo();
  expect(await call.end({ listServices: '*' }).toArray()).toEqual([{ validHost: 'own' }]);
});

test('reflection needs a rule', async () => {
  const { ServerReflection } = loadPackageDefinition(
    loadSync('node_modules/@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto'),
  ).grpc.reflection.v1;
  const list = (mesh) =>
    mesh.grpcClient('api', ServerReflection).ServerReflectionInfo().end({ listServices: '*' }).toArray();
  const { t, web } = await start({}, { allow: ['grpc.reflection.v1.ServerReflection/*'] });

  expect((await list(web))[0].listServicesResponse.service).toEqual([
    { name: 'grpc.health.v1.Health' },
    { name: 'testing.v1.Echo' },
  ]);
  await expect(list(await t.join('other'))).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
});

test('a handler chooses its status with grpcError; any other error stays in the log', async () => {
  const { log, client, calls } = await start({
    Say: unary(() => Promise.reject(grpcError(status.NOT_FOUND, 'no such note: 100% ü'))),
    Read: unary(() => Promise.reject(new Error('password=hunter2'))),
    Spell: async () => Promise.reject(new Error('password=hunter2')),
  });
  await expect(calls.Say({})).rejects.toMatchObject({ code: status.NOT_FOUND, details: 'no such note: 100% ü' });
  const hidden = { code: status.INTERNAL, details: expect.not.stringContaining('hunter2') };
  await expect(calls.Read({})).rejects.toMatchObject(hidden);
  await expect(client.Spell({}).toArray()).rejects.toMatchObject(hidden);
  expect(log.lines.filter(({ level }) => level === 'error').map(({ err }) => err.message)).toEqual([
    'password=hunter2',
    'password=hunter2',
  ]);
});

test('a refusal downstream reaches the first caller as a server fault, not as its own denial', async () => {
  const t = await testMesh({ web: {}, api: { grpc: 1, allow: { web: ['*'] } }, store: { grpc: 1 } });
  await (await t.join('store')).serveGrpc(Echo.service, echoHandlers);
  const api = await t.join('api');
  const store = api.grpcClient('store', Echo);
  await api.serveGrpc(Echo.service, { Say: (call, callback) => store.Say(call.request, callback) });

  await expect(promiseClient((await t.join('web')).grpcClient('api', Echo)).Say({})).rejects.toMatchObject({
    code: status.INTERNAL,
    details: expect.stringMatching(/^\[DOWNSTREAM_DENIED\] api may not call/),
  });
});

test('nor does it take a rate limit downstream for its own', async () => {
  const store = { grpc: 1, allow: { api: ['*'] }, rate: { api: '1/h' } };
  const t = await testMesh({ web: {}, api: { grpc: 1, allow: { web: ['*'] } }, store });
  await (await t.join('store')).serveGrpc(Echo.service, echoHandlers);
  const api = await t.join('api');
  await api.serveGrpc(Echo.service, { Say: ({ request }, done) => api.grpcClient('store', Echo).Say(request, done) });

  const calls = promiseClient((await t.join('web')).grpcClient('api', Echo));
  await calls.Say({});
  await expect(calls.Say({})).rejects.toMatchObject({
    code: status.RESOURCE_EXHAUSTED,
    details: expect.stringMatching(/^\[DOWNSTREAM_LIMITED\] api is over its rate/),
  });
});

test('a message past the limit is refused, and the connection serves on', async () => {
  const { calls } = await start({}, { limits: { messageBytes: 1000 } });
  await expect(calls.Say({ text: 'x'.repeat(1001) })).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
  expect((await calls.Say({ text: 'x'.repeat(900) })).text).toHaveLength(900);
});

test('a request that never arrives, and then an idle connection, are both ended', async () => {
  const { t } = await start({}, { limits: { callMs: 100, idleMs: 300 } });
  const session = connect(`https://localhost:${t.ports('api', 'grpc')[0]}`, tlsFilesOf(t, 'web'));
  afterTest(() => session.destroy());
  const stream = session.request({
    ':method': 'POST',
    ':path': '/testing.v1.Echo/Say',
    'content-type': 'application/grpc',
  });

  expect((await once(stream, 'response'))[0]).toMatchObject({
    'grpc-status': '4',
    'grpc-message': expect.stringContaining('TIMEOUT'),
  });
  stream.resume().end();
  await until(async () => expect((await statusOf(t, 'api')).peers).toEqual([]));
});

test('close lets an open call finish, and cuts a stream that outstays the drain', async () => {
  let answer;
  const { api, client, calls } = await start(
    { Say: (_call, callback) => (answer = callback) },
    { limits: { drainMs: 1000 } },
  );
  const talk = client.Talk();
  talk.write({});
  await once(talk, 'data');
  const reply = calls.Say({});
  await until(() => answer !== undefined);

  const closed = api.close();
  setImmediate(() => answer(null, { text: 'done' }));
  expect((await reply).text).toBe('done');
  expect((await once(talk, 'error'))[0]).toMatchObject({
    code: status.UNAVAILABLE,
    details: expect.stringMatching(/^\[SHUTTING_DOWN\]/),
  });
  await closed;
});
