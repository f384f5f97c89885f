import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { idOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { runningMesh } from '@handfast/mesh-fixtures/running-mesh';
import { expectFirst } from '@handfast/mesh-fixtures/tls-faults';
import { expect, test } from '@jest/globals';
import { doctor } from './doctor.ts';

test('every replica is tried, and only an allowed GET reaches a handler', async () => {
  const { site, handled, gateway } = await runningMesh();
  const reports = [];
  for (const service of ['orders', 'stock', 'cache']) reports.push(await doctor(service, { ...site, as: 'gateway' }));
  expect(reports.flatMap(({ findings }) => findings)).toEqual([]);
  expect(reports.flatMap(({ attempts }) => attempts.map(({ phases }) => phases.at(-1).detail))).toEqual([
    'gRPC health: SERVING',
    'gRPC health: SERVING',
    'GET /products: 200',
    expect.stringContaining('inferred'),
  ]);
  // The port takes connections in turn, so a real one that has ended shows that doctor's started nothing.
  await text(await gateway.connect('cache'));
  expect(handled).toEqual(['GET /products', 'tcp']);
});

test('a caller that is not let in is told why', async () => {
  const { t, site } = await runningMesh();
  const foreign = await testMesh({ gateway: {} });
  const foreignFiles = { cert: join(foreign.certs, 'gateway/tls.crt'), key: join(foreign.certs, 'gateway/tls.key') };
  const cases = [
    ['orders', {}, 'CLIENT_CERT_REQUIRED client'],
    ['cache', {}, 'CLIENT_CERT_REQUIRED client'],
    ['orders', { as: 'stranger' }, 'POLICY_DENIED server'],
    ['grpc://orders', { as: 'stranger' }, 'POLICY_DENIED server'],
    ['cache', { as: 'stranger' }, 'POLICY_DENIED server'],
    ['tls://cache', { as: 'stranger' }, 'POLICY_DENIED server'],
    ['https://stock/reservations', { as: 'gateway' }, 'POLICY_DENIED server'],
    [`https://127.0.0.1:${t.ports('orders', 'grpc')[0]}`, { as: 'gateway' }, 'ALPN_MISMATCH server'],
    ['grpc://orders/test.Absent', { as: 'gateway' }, 'NOT_SERVING server'],
    ['orders', foreignFiles, 'UNKNOWN_CA client'],
    ['cache', foreignFiles, 'UNKNOWN_CA client'],
    ['orders', { as: 'gateway', certs: scratch() }, 'FILE_NOT_FOUND client'],
  ];
  for (const [target, options, first] of cases) expectFirst(await doctor(target, { ...site, ...options }), first);
  expect((await doctor('grpc://orders', { ...site, as: 'gateway' })).findings).toEqual([]);
  await expect(doctor('odrers', site)).rejects.toMatchObject({
    code: 'UNKNOWN_SERVICE',
    fix: 'Did you mean "orders"?',
  });
});

test('one stopped replica, or another service at its address, fails the service', async () => {
  const { t, site, orders } = await runningMesh();
  await orders[1].close();
  const report = await doctor('orders', { ...site, as: 'gateway' });
  expectFirst(report, 'CONNECTION_REFUSED server');
  expect(report.attempts.map(({ ok }) => ok)).toEqual([true, false]);

  await t.update({ decoy: { https: [`127.0.0.1:${t.ports('stock', 'https')[0]}`], allow: { gateway: ['*'] } } });
  expectFirst(await doctor('decoy', { ...site, as: 'gateway' }), 'IDENTITY_MISMATCH server');
});

test("a revocation is found in our own files, or else from the server's verdict", async () => {
  const { t, site } = await runningMesh();
  const stale = scratch();
  cpSync(t.certs, stale, { recursive: true });
  await t.revoke('gateway');
  expectFirst(await doctor('orders', { ...site, as: 'gateway' }), 'CERT_REVOKED client');
  await until(async () =>
    expectFirst(await doctor('orders', { ...site, certs: stale, as: 'gateway' }), 'CERT_REVOKED client'),
  );
});

test('the deny list counts at either end', async () => {
  const { t, site } = await runningMesh();
  await t.update({}, [idOf('stock'), idOf('stranger')]);
  expectFirst(await doctor('stock', { ...site, as: 'gateway' }), 'PEER_DENIED server');
  expectFirst(await doctor('orders', { ...site, as: 'stranger' }), 'PEER_DENIED client');
});
