import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { testMesh, until } from '@handfast/mesh-fixtures/harness';
import { startScript } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { promiseClient } from 'handfast';
import { behindRelay } from './relay.ts';

const SERVICES = { api: { grpc: 1, https: 1, tcp: 1, allow: { web: ['*'] } }, web: {} };

/** Makes a call each second, and says how many were lost before one was answered. */
async function lostCalls(call) {
  let [lost, isAnswered] = [-1, false];
  for (; !isAnswered && lost < 12; lost++, await sleep(1000))
    call().then(
      () => (isAnswered = true),
      () => {},
    );
  return lost;
}

test('connections of fetch and the agent that die at rest cost a few calls, and not one each', async () => {
  const t = await testMesh(SERVICES);
  const held = [];
  await (
    await t.join('api')
  ).serveHttps((_request, response) => {
    if (held.push(response) >= 30) for (const each of held) each.end();
  });
  const { web, lines } = await behindRelay(t, 'https');
  const calls = [
    () => web.fetch('api', '/'),
    async () => (await once(get('http://api/', { agent: web.agent }), 'response'))[0].resume(),
  ];
  await Promise.all(calls.flatMap((call) => Array.from({ length: 15 }, call)));
  expect(lines).toHaveLength(30);
  for (const line of lines) line.isDead = true;
  expect(Math.max(...(await Promise.all(calls.map(lostCalls))))).toBeLessThan(6);
});

test('a gRPC connection that dies is replaced, while a stream on an older one goes on', async () => {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveGrpc(Echo.service, echoHandlers);
  const { web, lines } = await behindRelay(t, 'grpc');
  const client = web.grpcClient('api', Echo);
  const stream = client.Talk().on('error', () => {});
  const say = () => stream.resume().write({ text: 'still here' }) && promiseClient(client).Say({});
  await say();
  await t.rotate('web');
  await until(async () => (await say()) && lines.length === 2);
  await sleep(500);
  lines[1].isDead = true;
  expect(await lostCalls(say)).toBeLessThan(8);
});

test('a retry does not wait for a replica whose dials stall', async () => {
  const t = await testMesh({ ...SERVICES, api: { ...SERVICES.api, https: 2 } });
  const [seen, dropped] = [new Set(), new Set()];
  await (await t.join('api')).serveHttps((_request, response) => seen.add(0) && response.write('endless'));
  await (
    await t.join('api', { replica: 1 })
  ).serveHttps(({ url }, response) =>
    url === '/' || dropped.has(url) ? response.end() : dropped.add(url) && response.destroy(),
  );
  const relay = await behindRelay(t, 'https');
  const bodies = [];
  await until(async () => bodies.push(await relay.web.fetch('api', '/')) && seen.has(0));
  relay.stalls = true;
  const paths = Array.from({ length: 12 }, (_, at) => `/${at}`);
  // Shorter than a stalled handshake lasts.
  const answers = await Promise.all(paths.map((path) => relay.web.fetch('api', path, { timeout: 4000 })));
  expect(answers.map(({ status }) => status)).toEqual(paths.map(() => 200));
});

test('a slow upload, and a server that stands still for 20 seconds, are not taken for dead', async () => {
  const options = { deadline: Date.now() + 100_000 };
  async function upload() {
    const t = await testMesh(SERVICES);
    const api = await t.join('api', { limits: { callMs: 100_000 } });
    await api.serveGrpc(Echo.service, { Say: (_call, reply) => reply(null, { text: 'done' }) });
    const { web } = await behindRelay(t, 'grpc', { bytesPerMs: 50 });
    return promiseClient(web.grpcClient('api', Echo)).Say({ text: 'x'.repeat(1_900_000) }, undefined, options);
  }
  async function standstill() {
    const t = await testMesh(SERVICES);
    const api = startScript('interop/sick/replica.ts', [], { ...t.env, HANDFAST_REPLICA: '0' });
    await api.printed('serving');
    const calls = promiseClient((await t.join('web')).grpcClient('api', Echo));
    await calls.Say({});
    api.child.kill('SIGSTOP');
    setTimeout(() => api.child.kill('SIGCONT'), 20_000);
    return calls.Say({}, undefined, options);
  }
  expect(await Promise.all([upload(), standstill()])).toMatchObject([{ text: 'done' }, { text: '0' }]);
});
