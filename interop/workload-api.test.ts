import { once } from 'node:events';
import { delimiter, join } from 'node:path';
import { credentials, loadPackageDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { callOver, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { afterTest, EVERY_PORT, joinDeaf, recorder, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { leafOf } from '@handfast/mesh-fixtures/site';
import { expect, test } from '@jest/globals';
import { joinMesh } from 'handfast';
import { startGoTool } from './fixtures/go-tools.ts';

const SERVICES = { api: { ...EVERY_PORT, allow: { web: ['*'] } }, web: {} };

/** `offer` makes it answer with what the folders of these services hold just now. */
function startAgent(t, socket) {
  const agent = startGoTool('workload-agent', [socket]);
  let offers = 0;
  function offer(...names) {
    agent.child.stdin.write(`${names.map((name) => join(t.certs, name)).join(delimiter)}\n`);
    return agent.logged('offering', ++offers);
  }
  return { ...agent, offer };
}

/** api has an empty folder of identities, so all that it knows has come from the agent. */
async function start() {
  const t = await testMesh(SERVICES);
  const socket = join(scratch(), 'agent.sock');
  const agent = startAgent(t, socket);
  process.env.SPIFFE_ENDPOINT_SOCKET = `unix://${socket}`;
  const [api] = await Promise.all([
    joinMesh('api', { config: t.config, certs: scratch(), logger: recorder(), limits: { drainMs: 100 } }),
    agent.offer('web', 'api'),
  ]).finally(() => delete process.env.SPIFFE_ENDPOINT_SOCKET);
  afterTest(() => api.close());
  await serveEcho(api);
  return { t, socket, agent };
}

const hasCurrentLeaf = (t) =>
  until(async () => expect(await statusOf(t, 'api')).toMatchObject({ serial: leafOf(t, 'api').serial, faults: [] }));

test('a service finds its own SVID among several, with the header that the agent demands', async () => {
  const { t, socket } = await start();
  const web = await t.join('web');
  for (const protocol of PROTOCOLS) expect(await callOver[protocol](web, 'api')).toBe('web');

  const { SpiffeWorkloadAPI } = loadPackageDefinition(loadSync('proto/spiffe/workload.proto'));
  const headerless = new SpiffeWorkloadAPI(`unix://${socket}`, credentials.createInsecure());
  afterTest(() => headerless.close());
  expect(await once(headerless.FetchX509SVID({}), 'error')).toMatchObject([{ code: status.INVALID_ARGUMENT }]);
});

test('a new certificate, a CRL and a new root stream in', async () => {
  const { t, agent } = await start();
  const web = await joinDeaf(t, 'web');
  await t.rotate('api');
  await agent.offer('api');
  await hasCurrentLeaf(t);
  expect(await callOver.grpc(web, 'api')).toBe('web');

  await t.revoke('web');
  await agent.offer('api');
  await until(() => expect(callOver.grpc(web, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' }));

  await t.issue('web');
  const { roots } = await statusOf(t, 'api');
  let isDone = false;
  await Promise.all([
    t.rotateRoot({ settle: 0, grace: 0 }).finally(() => (isDone = true)),
    until(() => agent.offer('api').then(() => isDone), 60_000),
  ]);
  expect((await statusOf(t, 'api')).roots).not.toContain(roots[0]);
  expect(await callOver.grpc(await t.join('web'), 'api')).toBe('web');
});

test('the service serves on while the agent is away, and finds the next one', async () => {
  const { t, socket, agent } = await start();
  await agent.stop();
  await until(async () =>
    expect(await statusOf(t, 'api')).toMatchObject({ ready: true, faults: [{ code: 'WORKLOAD_API_UNAVAILABLE' }] }),
  );
  expect(await callOver.grpc(await t.join('web'), 'api')).toBe('web');

  const next = startAgent(t, socket);
  await until(async () => (await statusOf(t, 'api')).faults[0].problem.includes('no identity issued'));
  await t.rotate('api');
  await next.offer('api');
  await hasCurrentLeaf(t);
});
