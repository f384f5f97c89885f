import { generateKeyPairSync } from 'node:crypto';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contentsOf, identityOf, leafOf, listsOf, newSite, revokedIn } from '@handfast/mesh-fixtures/site';
import { expect, test } from '@jest/globals';
import { readState, statePath } from '../ca/ca-state.ts';
import {
  createBackup,
  initCertificates,
  issueCertificates,
  restoreBackup,
  revokeService,
  rotateCertificates,
  rotateRoot,
} from '../index.ts';

const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const restore = (site, backup, key = privateKey) => restoreBackup(site, backup, 'the-backup', key);

async function backedUp() {
  const site = newSite();
  await initCertificates(site);
  return {
    site,
    backup: await createBackup(site, publicKey),
    root: readState(site.certs).root.certificate.fingerprint,
  };
}

test('a backup is a JWE that brings the same CA back on another machine', async () => {
  const { backup, root } = await backedUp();
  expect(JSON.parse(Buffer.from(backup.split('.')[0], 'base64url').toString())).toMatchObject({
    alg: 'RSA-OAEP-256',
    enc: 'A256GCM',
  });
  const elsewhere = newSite();
  await restore(elsewhere, `${backup.replace(/.{72}/g, '$&\r\n')}`);
  expect((await identityOf(elsewhere, 'api')).root.fingerprint).toBe(root);
});

test('another key, a changed byte, and a backup of another CA are refused, and change nothing', async () => {
  const { site, backup } = await backedUp();
  const before = contentsOf(site.certs);
  await expect(
    restore(site, backup, generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey),
  ).rejects.toMatchObject({ code: 'BACKUP_INVALID' });
  const changed = backup.slice(0, 900) + (backup[900] === 'A' ? 'B' : 'A') + backup.slice(901);
  await expect(restore(site, changed)).rejects.toMatchObject({ code: 'BACKUP_INVALID' });
  await expect(restore(site, (await backedUp()).backup)).rejects.toMatchObject({ code: 'CA_EXISTS' });
  expect(contentsOf(site.certs)).toEqual(before);
});

test.each([
  ['is there', () => {}],
  ['is lost', (site) => rmSync(join(site.certs, '.ca'), { recursive: true })],
  ['is damaged', (site) => writeFileSync(statePath(site.certs), '{')],
])('when the state %s, an older backup lifts no revocation and lowers no CRL number', async (_what, mishap) => {
  const { site, backup } = await backedUp();
  await rotateCertificates(site, ['api']);
  await revokeService(site, 'api');
  const [serials, [{ number }], { serial }] = [revokedIn(site, 'web'), listsOf(site, 'web'), leafOf(site, 'api')];

  mishap(site);
  await restore(site, backup);
  await rotateCertificates(site, []);
  expect([revokedIn(site, 'web'), leafOf(site, 'api').serial]).toEqual([serials, serial]);
  expect(listsOf(site, 'web')[0].number >= number).toBe(true);
});

test('a damaged state is kept beside the restored one', async () => {
  const { site, backup } = await backedUp();
  writeFileSync(statePath(site.certs), '{');
  await restore(site, backup);
  expect(readdirSync(join(site.certs, '.ca'))).toContainEqual(expect.stringMatching(/^state.json.damaged-/));
});

test('an older backup brings back neither a dropped root nor a ban that was lifted', async () => {
  const { site } = await backedUp();
  await revokeService(site, 'api');
  const backup = await createBackup(site, publicKey);
  await issueCertificates(site, ['api']);
  const root = await rotateRoot(site, { now: true });

  expect((await restore(site, backup)).root.fingerprint).toBe(root);
  expect(readState(site.certs).banned).toEqual([]);
  expect((await identityOf(site, 'api')).bundle.roots).toHaveLength(1);
});

test('a service stays revoked when the state and its own folder are both lost', async () => {
  const { site, backup } = await backedUp();
  await revokeService(site, 'api');
  for (const name of ['.ca', 'api']) rmSync(join(site.certs, name), { recursive: true });
  expect((await restore(site, backup)).issued).toEqual([]);
});

test('a backup from before a rotation does not bring the old root back when the state is lost', async () => {
  const { site, backup } = await backedUp();
  await rotateRoot(site, { now: true });
  writeFileSync(statePath(site.certs), '{');
  const before = contentsOf(site.certs);
  await expect(restore(site, backup)).rejects.toThrow('None of the identities');
  expect(contentsOf(site.certs)).toEqual(before);
});

test('a backup that has gone another way since does not replace the live key', async () => {
  const { site, backup } = await backedUp();
  const fork = newSite();
  await restore(fork, backup);
  await Promise.all([site, fork].map((each) => rotateRoot(each, { now: true })));
  await expect(restore(site, await createBackup(fork, publicKey))).rejects.toMatchObject({ code: 'CA_EXISTS' });
});
