import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadPackageDefinition, Server, ServerCredentials } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import { certificateStatus } from '@handfast/certs';
import { descriptor } from '@handfast/identity/descriptor';
import { afterTest, idOf, testMesh } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { loadTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';
import { check } from '../check/check.ts';
import { doctor } from '../doctor/doctor.ts';

test('an identity comes from the Workload API when there is one, and the stream is closed afterwards', async () => {
  const t = await testMesh({ web: {}, api: { https: 1, allow: { web: ['GET /'] } } });
  await (await t.join('api')).serveHttps((_, response) => response.end());
  const [x509Svid, x509SvidKey, bundle] = ['tls.crt', 'tls.key', 'ca.crt'].map((file) =>
    readFileSync(join(t.certs, 'web', file)),
  );

  const agent = new Server();
  const closed = new Promise((resolve) => {
    agent.addService(loadPackageDefinition(fromJSON(descriptor)).SpiffeWorkloadAPI.service, {
      FetchX509SVID: (call) =>
        call.on('cancelled', resolve).write({ svids: [{ spiffeId: idOf('web'), x509Svid, x509SvidKey, bundle }] }),
    });
  });
  const endpoint = `unix://${join(scratch(), 'agent.sock')}`;
  await new Promise((resolve) => agent.bindAsync(endpoint, ServerCredentials.createInsecure(), resolve));
  process.env.SPIFFE_ENDPOINT_SOCKET = endpoint;
  afterTest(() => {
    delete process.env.SPIFFE_ENDPOINT_SOCKET;
    agent.forceShutdown();
  });

  const report = await doctor('api', { as: 'web', config: t.config, certs: scratch(), timeout: 30_000 });
  expect(report).toMatchObject({ ok: true, findings: [] });
  await closed;

  // The agent has nothing for `api`, and that is no fault of this machine.
  const here = { config: t.config, certs: scratch(), timeout: 30_000 };
  expect(await doctor('api', here)).toMatchObject({ ok: true, as: 'web' });
  expect(await check(here)).toMatchObject({ ok: true, elsewhere: ['api'], edges: [{ state: 'connects' }] });
  const status = await certificateStatus({ ...here, topology: loadTopology(t.config) });
  expect(status).toMatchObject({ ok: true, certificates: [{ name: 'web', state: 'ok' }], elsewhere: ['api'] });
});
