import { join } from 'node:path';
import { loadPackageDefinition, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { readState } from '@handfast/certs/ca-state';
import { ID, makeCa, makeCrl, makeLeaf, scratch } from '@handfast/mesh-fixtures/pki';
import { until } from '@handfast/mesh-fixtures/until';
import { afterEach, expect, test } from '@jest/globals';
import { createTestMesh } from 'handfast/testing';
import { blocksIn, followIdentity, isRevoked } from '../index.ts';
import { workloadSource } from './workload-source.ts';

const { SpiffeWorkloadAPI } = loadPackageDefinition(loadSync('proto/spiffe/workload.proto'));
const root = makeCa();
const der = (...pairs) => Buffer.concat(pairs.map(({ certificate }) => certificate.x509.raw));
const svidOf = (bundle, leaf, ...chain) => ({
  spiffeId: leaf.certificate.uris[0],
  x509Svid: der(leaf, ...chain),
  x509SvidKey: leaf.key.export({ type: 'pkcs8', format: 'der' }),
  bundle: der(bundle),
});

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).toReversed()) await cleanup();
});

async function startAgent(endpoint, response) {
  const streams = [];
  const server = new Server();
  server.addService(SpiffeWorkloadAPI.service, {
    FetchX509SVID(call) {
      if (call.metadata.get('workload.spiffe.io')[0] !== 'true') call.emit('error', { code: status.INVALID_ARGUMENT });
      else if (response) streams[streams.push(call) - 1].write(response);
      else call.emit('error', { code: status.PERMISSION_DENIED, details: 'no identity issued' });
    },
  });
  await new Promise((resolve) => server.bindAsync(endpoint, ServerCredentials.createInsecure(), resolve));
  cleanups.push(() => server.forceShutdown());
  return { send: (next) => streams.forEach((stream) => stream.write(next)), stop: () => server.forceShutdown() };
}

const newEndpoint = () => `unix://${join(scratch(), 'agent.sock')}`;

async function follow(endpoint, patienceMs) {
  const ignore = () => {};
  const events = { changed: ignore, faulted: ignore, warned: ignore, recovered: ignore };
  const live = await followIdentity(workloadSource(endpoint, ID, patienceMs), { id: ID, serves: true }, events);
  cleanups.push(() => live.close());
  return live;
}

test('only our own SVID and its bundle are taken, and updates stream in', async () => {
  const [endpoint, foreign, intermediate] = [newEndpoint(), makeCa(), makeCa({}, root)];
  const other = svidOf(foreign, makeLeaf(foreign, { uris: ['spiffe://test.internal/other'] }));
  const agent = await startAgent(endpoint, {
    svids: [other, svidOf(root, makeLeaf(intermediate), intermediate)],
    federatedBundles: { 'spiffe://elsewhere': der(foreign) },
  });
  const live = await follow(endpoint);
  expect([live.current.id, live.current.chain.length]).toEqual([ID, 2]);
  expect(live.current.bundle.roots.map(({ serial }) => serial)).toEqual([root.certificate.serial]);

  const [next, peer] = [makeLeaf(root), makeLeaf(root)];
  agent.send({ svids: [svidOf(root, next)], crl: [blocksIn(Buffer.from(makeCrl(root, [peer])), '')[0].der] });
  await until(() => live.current.chain[0].serial === next.certificate.serial);
  expect(isRevoked(live.current.revocations, peer.certificate)).toBe(true);
});

test('the identity outlasts a restart of the agent, which may also start late', async () => {
  const [endpoint, first, next] = [newEndpoint(), makeLeaf(root), makeLeaf(root)];
  const joining = follow(endpoint);
  const agent = await startAgent(endpoint, { svids: [svidOf(root, first)] });
  const live = await joining;

  agent.stop();
  await until(() => expect(live.faults).toMatchObject([{ code: 'WORKLOAD_API_UNAVAILABLE' }]));
  expect(live.current.chain[0].serial).toBe(first.certificate.serial);
  await startAgent(endpoint, { svids: [svidOf(root, next)] });
  await until(() => live.current.chain[0].serial === next.certificate.serial && live.faults.length === 0);
});

test('each reason for having no identity is named', async () => {
  const [absent, unwilling, mistaken] = [newEndpoint(), newEndpoint(), newEndpoint()];
  await startAgent(unwilling, undefined);
  await startAgent(mistaken, { svids: [svidOf(root, makeLeaf(root, { uris: ['spiffe://test.internal/other'] }))] });
  const results = await Promise.allSettled([absent, unwilling, mistaken].map((endpoint) => follow(endpoint, 1500)));
  expect(results.map(({ reason }) => reason.problem)).toEqual([
    expect.stringContaining('it cannot be reached'),
    expect.stringContaining('no identity issued'),
    expect.stringContaining('offers spiffe://test.internal/other'),
  ]);
  for (const endpoint of ['agent.sock', 'unix:relative', 'tcp://agent.example:8081', 'http://127.0.0.1:1']) {
    expect(() => workloadSource(endpoint, ID)).toThrow('is not a Workload API address');
  }
});

test('with SPIFFE_ENDPOINT_SOCKET set, a service serves with the identity from the agent', async () => {
  const t = await createTestMesh({ services: { api: { https: 1, admin: 1, allow: { web: ['*'] } }, web: {} } });
  cleanups.push(
    () => t.close(),
    () => delete process.env.SPIFFE_ENDPOINT_SOCKET,
  );
  const web = await t.join('web');
  const meshRoot = readState(t.certs).root;
  const leaf = makeLeaf(meshRoot);
  process.env.SPIFFE_ENDPOINT_SOCKET = newEndpoint();
  await startAgent(process.env.SPIFFE_ENDPOINT_SOCKET, { svids: [svidOf(meshRoot, leaf)] });

  await (
    await t.join('api')
  ).serveHttps((request, response) => response.end(request.socket.getCertificate().serialNumber));
  expect(await (await web.fetch('api', '/')).text()).toBe(leaf.certificate.serial);
});
