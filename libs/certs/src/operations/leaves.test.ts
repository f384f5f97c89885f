import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isIssuedBy, parseCertificates } from '@handfast/identity';
import { filesOf, HOUR, makeCa, makeLeaf, pem, put } from '@handfast/mesh-fixtures/pki';
import { contentsOf, identityOf, leafOf, listsOf, MESH, newSite, read, revokedIn } from '@handfast/mesh-fixtures/site';
import { until } from '@handfast/mesh-fixtures/until';
import { afterEach, expect, jest, test } from '@jest/globals';
import { readState, statePath } from '../ca/ca-state.ts';
import { DAY, lifetimeOf, renewalTime } from '../ca/lifetime.ts';
import {
  certificateStatus,
  initCertificates,
  issueCertificates,
  keepRenewing,
  revokeService,
  rotateCertificates,
  rotateRoot,
} from '../index.ts';

afterEach(() => jest.restoreAllMocks());
const setClock = (time) => jest.spyOn(Date, 'now').mockReturnValue(time);
const namesIn = ({ issued }) => issued.map(({ service, kind }) => `${service}:${kind}`);

async function ready(yaml) {
  const site = newSite(yaml);
  await initCertificates(site);
  return site;
}

test('init makes P-256 SPIFFE identities that load, keeps keys private, and is safe to repeat', async () => {
  const site = await ready(`${MESH}  db: { hosts: [db.example, 10.1.2.3, '::ffff:10.0.0.1'] }\n`);
  const { id, key, chain } = await identityOf(site, 'db');
  expect([id, key.asymmetricKeyDetails.namedCurve]).toEqual(['spiffe://test.internal/ns/default/sa/db', 'prime256v1']);
  for (const host of ['db', 'localhost', 'db.example']) expect(chain[0].x509.checkHost(host)).toBe(host);
  for (const ip of ['127.0.0.1', '::1', '10.1.2.3', '::ffff:10.0.0.1']) expect(chain[0].x509.checkIP(ip)).toBe(ip);

  const before = contentsOf(site.certs);
  const secrets = Object.keys(before).filter((name) => before[name].includes('PRIVATE KEY'));
  expect(secrets.map((name) => statSync(join(site.certs, name)).mode & 0o777)).toEqual(Array(5).fill(0o600));
  expect(before['.gitignore']).toBe('*\n');
  expect((await initCertificates(site)).issued).toEqual([]);
  expect(contentsOf(site.certs)).toEqual(before);
});

test('the public port has its own key, from a root that the mesh does not trust', async () => {
  const site = await ready();
  const [publicRoot] = parseCertificates(read(site, 'web.public/ca.crt'), '');
  expect(isIssuedBy(leafOf(site, 'web.public'), publicRoot)).toBe(true);
  expect(read(site, 'web/ca.crt').includes(read(site, 'web.public/ca.crt'))).toBe(false);
  expect(read(site, 'web/tls.key').equals(read(site, 'web.public/tls.key'))).toBe(false);
  expect(leafOf(site, 'web.public')).toMatchObject({ uris: [], may: { serve: true, call: false } });
});

test('certificates are backdated, live their full time from issuance, and are renewed just before two thirds of it', async () => {
  const site = await ready();
  const before = Date.now();
  const shares = [];
  for (let round = 0; round < 8; round++) {
    const [{ certificate }] = (await issueCertificates(site, ['api'], 10_000)).issued;
    const { issuedAt, notAfter } = lifetimeOf(certificate);
    expect([notAfter - issuedAt, issuedAt >= before, certificate.notBefore < Date.now() - 240_000]).toEqual([
      10_000,
      true,
      true,
    ]);
    shares.push((renewalTime(certificate) - issuedAt) / 10_000);
  }
  expect(shares.filter((share) => share < 0.6 || share >= 2 / 3)).toEqual([]);
  expect(new Set(shares).size).toBeGreaterThan(1);
});

test('a leaf that would outlive its root is shortened, with a warning', async () => {
  const site = await ready();
  const { warnings } = await issueCertificates(site, ['api'], 36_500 * DAY);
  expect(warnings).toEqual([expect.stringContaining('is shortened to')]);
  expect(leafOf(site, 'api').notAfter).toBe(readState(site.certs).root.certificate.notAfter);
});

test.each([
  ['a month', 30],
  ['eleven years', 4015],
])('after %s switched off, status fails and init renews everything', async (_what, days) => {
  setClock(Date.now() - days * DAY);
  const site = await ready();
  jest.restoreAllMocks();
  expect(await certificateStatus(site)).toMatchObject({ ok: false, certificates: Array(3).fill({ state: 'expired' }) });
  expect(namesIn(await initCertificates(site))).toEqual(['web:mesh', 'web:public', 'api:mesh']);
  expect((await certificateStatus(site)).ok).toBe(true);
});

test('status calls a certificate overdue at two thirds of its life', async () => {
  const site = await ready();
  expect((await certificateStatus(site, Date.now() + 15 * HOUR)).ok).toBe(true);
  expect(await certificateStatus(site, Date.now() + 17 * HOUR)).toMatchObject({
    ok: false,
    certificates: Array(3).fill({ state: 'overdue' }),
  });
});

test.each([
  ['a deleted folder', (site) => rmSync(join(site.certs, 'api'), { recursive: true })],
  ['a damaged certificate', (site) => void put(join(site.certs, 'api'), { 'tls.crt': 'garbage!' })],
  ["another service's key", (site) => void put(join(site.certs, 'api'), { 'tls.key': read(site, 'web/tls.key') })],
  ['a new host in mesh.yaml', (site) => newSite(MESH.replace('7002', '7002, hosts: api.example'), site.folder)],
  [
    'a new ID in mesh.yaml',
    (site) => newSite(MESH.replace('7002', '7002, id: spiffe://test.internal/new'), site.folder),
  ],
])('init mends %s, and nothing else', async (_what, damage) => {
  const first = await ready();
  const site = damage(first) ?? first;
  expect(namesIn(await initCertificates(site))).toEqual(['api:mesh']);
  await identityOf(site, 'api');
});

test("another issuer's identity is replaced only by `issue`", async () => {
  const site = await ready();
  const ca = makeCa();
  const before = contentsOf(put(join(site.certs, 'api'), filesOf(makeLeaf(ca), ca)));

  expect((await initCertificates(site)).warnings).toEqual([expect.stringContaining('comes from another issuer')]);
  expect(namesIn(await rotateCertificates(site, []))).toEqual(['web:mesh', 'web:public']);
  await expect(rotateCertificates(site, ['api'])).rejects.toMatchObject({ code: 'FOREIGN_ISSUER' });
  await expect(revokeService(site, 'api')).rejects.toThrow('to `deny` in mesh.yaml');
  expect(contentsOf(join(site.certs, 'api'))).toEqual(before);
  await issueCertificates(site, ['api']);
  expect(isIssuedBy(leafOf(site, 'api'), readState(site.certs).root.certificate)).toBe(true);
});

test('revoke lists every live certificate; rotate and init do not bring the service back, and issue does', async () => {
  const site = await ready();
  const serials = [leafOf(site, 'api').serial];
  await rotateCertificates(site, ['api']);
  serials.push(leafOf(site, 'api').serial);
  expect(await revokeService(site, 'api')).toBe(2);
  expect(revokedIn(site, 'web')).toEqual(serials);

  rmSync(join(site.certs, 'api'), { recursive: true });
  await initCertificates(site);
  await rotateCertificates(site, []);
  await expect(rotateCertificates(site, ['api'])).rejects.toMatchObject({ code: 'CERT_REVOKED' });
  expect(existsSync(join(site.certs, 'api'))).toBe(false);

  await issueCertificates(site, ['api']);
  await identityOf(site, 'api');
  expect(revokedIn(site, 'api')).toEqual(serials);
});

test('a service that has left mesh.yaml can be revoked, and a misspelt one changes nothing', async () => {
  const { folder } = await ready(`${MESH}  old: {}\n`);
  const site = newSite(MESH, folder);
  const { serial } = leafOf(site, 'old');
  rmSync(join(site.certs, 'old'), { recursive: true });
  const before = contentsOf(site.certs);
  for (const misspelt of [
    revokeService(site, 'apo'),
    rotateCertificates(site, ['web', 'apo']),
    issueCertificates(site, ['../x']),
  ].map((call) => call.catch(({ code }) => code))) {
    expect(await misspelt).toBe('UNKNOWN_SERVICE');
  }
  expect(contentsOf(site.certs)).toEqual(before);
  await revokeService(site, 'old');
  expect(revokedIn(site, 'api')).toEqual([serial]);
});

test('an older CRL or an older state that is put back lifts no revocation, and the number never falls', async () => {
  const site = await ready(`${MESH}  db: {}\n`);
  await revokeService(site, 'db');
  const [olderState, olderList] = [read(site, '.ca/state.json'), read(site, 'web/ca.crl')];
  await rotateCertificates(site, ['api']);
  await revokeService(site, 'api');
  const [serials, [{ number }]] = [revokedIn(site, 'web'), listsOf(site, 'web')];

  put(join(site.certs, 'web'), { 'ca.crl': olderList });
  writeFileSync(statePath(site.certs), olderState);
  setClock(Date.now() - 60_000);
  expect(namesIn(await rotateCertificates(site, []))).toEqual(['web:mesh', 'web:public']);
  expect(revokedIn(site, 'web')).toEqual(serials);
  expect(listsOf(site, 'web')[0].number > number).toBe(true);
});

test.each([
  ['CA_DAMAGED', (text) => text.slice(0, 900)],
  ['CA_TOO_NEW', (text) => text.replace('"version": 1', '"version": 2')],
  ['CA_NOT_FOUND', () => undefined],
])('with %s, no new CA takes the place of the old, and no key is quoted', async (code, damage) => {
  const site = await ready();
  put(join(site.certs, '.ca'), { 'state.json': damage(String(read(site, '.ca/state.json'))) });
  const before = contentsOf(site.certs);
  await expect(initCertificates(site)).rejects.toMatchObject({
    code,
    message: expect.not.stringMatching(/[\w+/]{60}/),
  });
  expect(contentsOf(site.certs)).toEqual(before);
});

test('several runs at once make one CA, and record every certificate', async () => {
  const site = newSite();
  const reports = await Promise.all(Array.from({ length: 4 }, () => initCertificates(site)));
  expect(reports.filter(({ createdCa }) => createdCa)).toHaveLength(1);
  await Promise.all(Array.from({ length: 4 }, () => rotateCertificates(site, ['api'])));
  expect(await revokeService(site, 'api')).toBe(5);
});

test('the watcher renews what is due, issues for a new service, and outlasts a broken mesh.yaml', async () => {
  const site = await ready();
  const stop = new AbortController();
  const [renewed, troubles] = [[], []];
  const watching = keepRenewing(site, {
    names: [],
    signal: stop.signal,
    started() {},
    renewed: (issued) => renewed.push(...namesIn({ issued })),
    troubled: (message) => troubles.push(message),
  });
  try {
    newSite(`${MESH}  db: {}\n`, site.folder);
    await until(() => renewed.length === 1);
    writeFileSync(site.config, 'services: [');
    await issueCertificates(site, ['api'], 1000);
    await until(() => renewed.length === 2);
  } finally {
    stop.abort();
    await watching;
  }
  expect([renewed, troubles]).toEqual([['db:mesh', 'api:mesh'], [expect.stringContaining('CONFIG_INVALID')]]);
});

test('a .gitignore that is already there is extended to cover the keys', async () => {
  const site = newSite();
  put(site.certs, { '.gitignore': '*.pem' });
  await initCertificates(site);
  expect(String(read(site, '.gitignore')).split('\n')).toEqual(expect.arrayContaining(['*.pem', '/.ca/', '*.key']));
});

test('a revocation reaches a folder whose leaf is damaged, and says whom it cannot reach', async () => {
  const site = await ready(`${MESH}  db: {}\n`);
  const ca = makeCa();
  put(join(site.certs, 'api'), { 'tls.crt': '' });
  put(join(site.certs, 'db'), filesOf(makeLeaf(ca), ca, readState(site.certs).root));
  await expect(revokeService(site, 'web')).rejects.toThrow('"web" is revoked, but db has another issuer');
  expect(revokedIn(site, 'api')).toEqual([leafOf(site, 'web').serial]);
});

test.each([
  ['revoked', (site) => revokeService(site, 'api').then(() => issueCertificates(site, ['api']))],
  ['from a dropped root', (site) => rotateRoot(site, { now: true })],
])('a leaf that is put back though it is %s fails status, and init replaces it', async (_what, act) => {
  const site = await ready();
  const before = contentsOf(join(site.certs, 'api'));
  await act(site);
  put(join(site.certs, 'api'), before);
  expect((await certificateStatus(site)).ok).toBe(false);
  expect(namesIn(await initCertificates(site))).toEqual(['api:mesh']);
  expect((await certificateStatus(site)).ok).toBe(true);
});

test('starting afresh replaces a leftover public certificate, and a root added by hand goes with a warning', async () => {
  const site = await ready();
  for (const name of ['.ca', 'web', 'api']) rmSync(join(site.certs, name), { recursive: true });
  expect(namesIn(await initCertificates(site))).toContain('web:public');

  put(join(site.certs, 'api'), { 'ca.crt': read(site, 'api/ca.crt') + pem(makeCa()) });
  expect((await initCertificates(site)).warnings).toEqual([expect.stringMatching(/is removed from .*api\/ca.crt/)]);
});

test('a file in place of the folder is named', async () => {
  const site = newSite();
  writeFileSync(site.certs, '');
  await expect(initCertificates(site)).rejects.toThrow('is a file, where a folder is needed');
});
