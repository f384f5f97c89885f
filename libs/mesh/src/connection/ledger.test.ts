import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { issueCertificates, revokeService } from '@handfast/certs';
import { parseCertificates } from '@handfast/identity';
import { callOver, openStream, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import {
  adminOf,
  EVERY_PORT,
  idOf,
  joinDeaf,
  recorder,
  statusOf,
  testMesh,
  until,
} from '@handfast/mesh-fixtures/harness';
import { loadTopology } from '@handfast/topology';
import { describe, expect, test } from '@jest/globals';

const api = (allow) => ({ ...EVERY_PORT, allow });
const SERVICES = { api: api({ web: ['*'], other: ['*'] }), web: { admin: 1 }, other: {} };
const reissue = (t, name, ttl) => issueCertificates({ topology: loadTopology(t.config), certs: t.certs }, [name], ttl);
const openAll = (mesh) => Promise.all(PROTOCOLS.map((protocol) => openStream(protocol, mesh, 'api')));
const endsOf = (streams) => Promise.all(streams.map(({ ended }) => ended));
const fingerprintOf = (t, name) => parseCertificates(readFileSync(join(t.certs, name, 'tls.crt')), '')[0].fingerprint;

describe('a server shuts out a peer that takes no notice, and disturbs nobody else', () => {
  test.each([
    ['revoked', 'CERT_REVOKED', status.UNAVAILABLE, (t) => t.revoke('web')],
    ['denied by ID', 'PEER_DENIED', status.UNAVAILABLE, (t) => t.update({}, [idOf('web')])],
    ['denied by fingerprint', 'PEER_DENIED', status.UNAVAILABLE, (t) => t.update({}, [fingerprintOf(t, 'web')])],
    ['left without a rule', 'POLICY_DENIED', status.PERMISSION_DENIED, (t) => t.update({ api: api({ other: ['*'] }) })],
  ])('when it is %s', async (_what, code, grpcStatus, act) => {
    const t = await testMesh(SERVICES);
    const reached = await serveEcho(await t.join('api'));
    const [web, other] = [await joinDeaf(t, 'web'), await t.join('other')];
    const [doomed, bystanders] = [await openAll(web), await openAll(other)];

    await act(t);
    const [grpcEnd, httpsEnd] = await endsOf(doomed);
    expect(grpcEnd).toMatchObject({ code, status: grpcStatus });
    expect(httpsEnd).toMatchObject({ code: 'CONNECTION_LOST' });

    reached.length = 0;
    for (const protocol of PROTOCOLS) {
      await expect(callOver[protocol](web, 'api')).rejects.toMatchObject({ code });
      await callOver[protocol](other, 'api');
    }
    expect(reached).toEqual(['other', 'other', 'other']);
    expect(bystanders.map(({ isOpen }) => isOpen)).toEqual([true, true, true]);
  });
});

describe('a client leaves a server that takes no notice', () => {
  test.each([
    ['revoked', 'CERT_REVOKED', (t) => t.revoke('api')],
    ['denied', 'PEER_DENIED', (t) => t.update({}, [idOf('api')])],
  ])('when it is %s', async (_what, code, act) => {
    const t = await testMesh(SERVICES);
    await serveEcho(await joinDeaf(t, 'api'));
    const web = await t.join('web');
    const streams = await openAll(web);

    await act(t);
    expect(await endsOf(streams)).toMatchObject([{ code, status: status.UNAVAILABLE }, { code }, { code }]);
    for (const protocol of PROTOCOLS) await expect(callOver[protocol](web, 'api')).rejects.toMatchObject({ code });
  });
});

test('removing one rule ends only the streams that it allowed', async () => {
  const t = await testMesh(SERVICES);
  await serveEcho(await t.join('api'));
  const [grpc, https, tcp] = await openAll(await t.join('web'));
  await t.update({ api: api({ web: ['testing.v1.Echo/Talk', 'tcp'] }) });
  await https.ended;
  expect([grpc.isOpen, tcp.isOpen]).toEqual([true, true]);
});

test('revocation reaches a connection made with an earlier certificate, and only `issue` lifts it', async () => {
  const t = await testMesh(SERVICES);
  await serveEcho(await t.join('api'));
  const [thief, web] = [await joinDeaf(t, 'other'), await t.join('other')];
  const stream = await openStream('grpc', thief, 'api');
  await t.rotate('other');
  await t.revoke('other');
  expect(await stream.ended).toMatchObject({ code: 'CERT_REVOKED' });

  await t.rotate();
  await until(() => expect(callOver.https(web, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' }));
  await t.issue('other');
  await until(() => callOver.https(web, 'api'));
  await expect(callOver.https(thief, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' });
});

test('a leaf rotation moves new calls to new connections, and ends no stream', async () => {
  const t = await testMesh(SERVICES);
  await serveEcho(await t.join('api'));
  const web = await t.join('web');
  const streams = await openAll(web);
  const serials = () => Promise.all(['api', 'web'].map(async (name) => (await statusOf(t, name)).serial));
  const before = await serials();

  await t.rotate();
  await until(async () => (await serials()).every((serial) => !before.includes(serial)));
  await until(async () => {
    await callOver.grpc(web, 'api');
    return (await statusOf(t, 'web')).peers.find(({ protocol }) => protocol === 'grpc').connections === 2;
  });
  expect(streams.map(({ isOpen }) => isOpen)).toEqual([true, true, true]);
});

test.each(['api', 'web'])(
  'no connection outlives the certificate of %s, though that has been renewed',
  async (name) => {
    const t = await testMesh(SERVICES);
    await reissue(t, name, 3000);
    await serveEcho(await t.join('api'));
    const web = await t.join('web');
    const streams = await openAll(web);
    await t.rotate(name);

    // Calls go on across the old certificate's end, and none fails.
    while (streams.some(({ isOpen }) => isOpen))
      for (const protocol of ['grpc', 'https']) await callOver[protocol](web, 'api');
    expect(await streams[0].ended).toMatchObject({ code: 'CERT_EXPIRED', status: status.UNAVAILABLE });
    for (const protocol of PROTOCOLS) expect(await callOver[protocol](web, 'api')).toBe('web');
  },
);

test('streams on the old root get their grace, and then end with a reason', async () => {
  const t = await testMesh({ api: api({ web: ['*'] }), web: { admin: 1 } });
  await serveEcho(await t.join('api'));
  const web = await t.join('web');
  const streams = await openAll(web);
  const { issuerRoot } = await statusOf(t, 'api');

  const rotation = t.rotateRoot({ grace: 2000 });
  await until(async () => (await statusOf(t, 'api')).issuerRoot !== issuerRoot);
  expect(streams.map(({ isOpen }) => isOpen)).toEqual([true, true, true]);
  await rotation;
  expect((await endsOf(streams))[0]).toMatchObject({ code: 'UNKNOWN_CA', status: status.UNAVAILABLE });
  for (const protocol of PROTOCOLS) expect(await callOver[protocol](web, 'api')).toBe('web');
});

test('dropping a leaked root at once shuts out whoever still uses it', async () => {
  const t = await testMesh(SERVICES);
  await serveEcho(await t.join('api'));
  const thief = await joinDeaf(t, 'other');
  const streams = await openAll(thief);
  await t.rotateRoot({ now: true });
  expect((await endsOf(streams))[0]).toMatchObject({ code: 'UNKNOWN_CA' });
  for (const protocol of PROTOCOLS)
    await expect(callOver[protocol](thief, 'api')).rejects.toMatchObject({ code: 'UNKNOWN_CA' });
});

test('a service whose certificate has expired is not ready, says why, and recovers by itself', async () => {
  const t = await testMesh(SERVICES);
  await reissue(t, 'api', 2000);
  const log = recorder();
  await serveEcho(await t.join('api', { logger: log }));
  const web = await t.join('web');

  await until(async () => (await adminOf(t, 'api', '/readyz')).status === 503);
  expect(await (await adminOf(t, 'api', '/readyz')).text()).toMatch(
    /tls.crt expired .* this clock reads .*\[CERT_EXPIRED\]\n {2}Run: handfast certs rotate api/,
  );
  expect((await adminOf(t, 'api', '/livez')).status).toBe(200);
  await until(() => log.codes().includes('CERT_EXPIRED'));
  await expect(callOver.https(web, 'api')).rejects.toMatchObject({ code: 'CERT_EXPIRED' });

  await t.rotate('api');
  await until(async () => (await adminOf(t, 'api', '/readyz')).status === 200);
  for (const protocol of PROTOCOLS) expect(await callOver[protocol](web, 'api')).toBe('web');
});

test('a broken mesh.yaml keeps the last rules in force and blocks no revocation, and a broken key blocks no rule', async () => {
  const t = await testMesh(SERVICES);
  await serveEcho(await t.join('api'));
  const [web, other] = [await joinDeaf(t, 'web'), await joinDeaf(t, 'other')];
  const { certs } = t;
  const topology = loadTopology(t.config);
  const good = readFileSync(t.config, 'utf8');

  writeFileSync(t.config, good.replace('allow:', 'alow:'));
  await until(async () => expect((await statusOf(t, 'api')).faults).toMatchObject([{ code: 'CONFIG_INVALID' }]));
  await revokeService({ topology, certs }, 'other');
  await until(() => expect(callOver.https(other, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' }));
  expect(await callOver.https(web, 'api')).toBe('web');

  writeFileSync(join(certs, 'api', 'tls.key'), 'garbage!');
  writeFileSync(t.config, good.replace('deny: []', `deny: [${idOf('web')}]`));
  await until(() => expect(callOver.https(web, 'api')).rejects.toMatchObject({ code: 'PEER_DENIED' }));
  await until(async () =>
    expect(await statusOf(t, 'api')).toMatchObject({ ready: true, faults: [{ code: 'FILE_INVALID' }] }),
  );
  expect(await (await adminOf(t, 'api', '/metrics')).text()).toMatch(
    /handfast_reloads_total\{source="identity",result="failed"\} [1-9]/,
  );
});
