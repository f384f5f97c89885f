import { createServer } from 'node:net';
import { callOver, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { afterTest, listen, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { describe, expect, test } from '@jest/globals';

const replicas = (count) => ({ grpc: count, https: count, tcp: count, admin: count, allow: { web: ['*'] } });

describe.each(PROTOCOLS)('over %s', (protocol) => {
  const call = callOver[protocol];

  test('calls take turns over the replicas, and one that leaves or comes back fails none', async () => {
    const t = await testMesh({ api: replicas(2), web: {} });
    const second = await t.join('api', { replica: 1 });
    const reached = [await serveEcho(await t.join('api')), await serveEcho(second)];
    const web = await t.join('web');
    await until(async () => (await call(web, 'api')) && reached.every(({ length }) => length > 0));

    const before = reached.map(({ length }) => length);
    for (let turn = 0; turn < 10; turn++) await call(web, 'api');
    expect(reached.map(({ length }, index) => length - before[index])).toEqual([5, 5]);

    await second.close();
    for (let turn = 0; turn < 10; turn++) await call(web, 'api');
    const successor = await serveEcho(await t.join('api', { replica: 1 }));
    await until(async () => (await call(web, 'api')) && successor.length > 0);
  });

  test('a replica that is added to mesh.yaml gets traffic', async () => {
    const t = await testMesh({ api: replicas(1), web: {} });
    await serveEcho(await t.join('api'));
    const web = await t.join('web');
    await call(web, 'api');

    await t.update({ api: replicas(2) });
    const added = await serveEcho(await t.join('api', { replica: 1 }));
    await until(async () => (await call(web, 'api')) && added.length > 0);
    expect(added[0]).toBe('web');
  });

  test('a replica that accepts and says nothing times out, and another is tried', async () => {
    const t = await testMesh({ api: replicas(2), web: {} });
    await listen(createServer(), t.ports('api', protocol)[0]);
    const web = await t.join('web', { limits: { handshakeMs: 700 } });
    await expect(call(web, 'api')).rejects.toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringContaining('did not finish the handshake in 700 ms'),
    });

    await serveEcho(await t.join('api', { replica: 1 }));
    for (let turn = 0; turn < 3; turn++) expect(await call(web, 'api')).toBe('web');
  });

  test('proxy variables are ignored', async () => {
    const t = await testMesh({ api: replicas(1), web: {} });
    await serveEcho(await t.join('api'));
    let proxied = 0;
    const proxy = await listen(
      createServer(() => proxied++),
      0,
    );
    const before = { ...process.env };
    afterTest(() => (process.env = before));
    for (const name of ['https_proxy', 'HTTPS_PROXY', 'http_proxy', 'grpc_proxy'])
      process.env[name] = `http://127.0.0.1:${proxy.address().port}`;

    expect(await call(await t.join('web'), 'api')).toBe('web');
    expect(proxied).toBe(0);
  });
});

test('two services at one address share no connection', async () => {
  const t = await testMesh({ api: replicas(1), web: {} });
  await t.update({ impostor: { grpc: [`127.0.0.1:${t.ports('api', 'grpc')[0]}`] } });
  await serveEcho(await t.join('api'));
  const web = await t.join('web');
  await callOver.grpc(web, 'api');
  await expect(callOver.grpc(web, 'impostor')).rejects.toMatchObject({ code: 'IDENTITY_MISMATCH' });
});

test('fetch has as many calls in flight as connectionsPerReplica allows, and the rest wait for those connections', async () => {
  const t = await testMesh({ api: replicas(1), web: {} });
  const [held, sockets] = [[], new Set()];
  const api = await t.join('api');
  await api.serveHttps((request, response) => {
    sockets.add(request.socket);
    if (held.push(() => response.end(request.url)) === 12) for (const reply of held.splice(0)) reply();
  });
  const web = await t.join('web', { limits: { connectionsPerReplica: 12 } });

  const paths = Array.from({ length: 120 }, (_, index) => `/${index}`);
  expect(await Promise.all(paths.map(async (path) => (await web.fetch('api', path)).text()))).toEqual(paths);
  expect(sockets.size).toBe(12);
});

test('an idle client lets its connections go, and calls again later', async () => {
  const t = await testMesh({ api: replicas(1), web: {} });
  await serveEcho(await t.join('api'));
  const web = await t.join('web', { limits: { idleMs: 200 } });
  for (let round = 0; round < 2; round++) {
    expect([await callOver.grpc(web, 'api'), await callOver.https(web, 'api')]).toEqual(['web', 'web']);
    await until(async () => (await statusOf(t, 'api')).peers.length === 0);
  }
});

test('a server that closes under load, a new connection included, fails no call and runs none twice', async () => {
  const t = await testMesh({ api: replicas(2), web: {} });
  const reached = [await serveEcho(await t.join('api'))];
  const web = await t.join('web');
  let [answered, isDone] = [0, false];
  const post = async () => expect((await web.fetch('api', '/', { method: 'POST' })).status).toBe(200);
  const callers = Promise.all(
    Array.from({ length: 6 }, async (_, index) => {
      for (; !isDone; answered++) await (index % 2 === 0 ? callOver.grpc(web, 'api') : post());
    }),
  );
  for (let restart = 0; restart < 8; restart++) {
    const second = await t.join('api', { replica: 1 });
    reached.push(await serveEcho(second));
    await Promise.race([callers, until(() => reached.at(-1).length > restart * 3)]);
    await second.close();
  }
  isDone = true;
  await callers;
  expect(reached.flat()).toHaveLength(answered);
});
