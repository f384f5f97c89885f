import { join } from 'node:path';
import { expect, jest, test } from '@jest/globals';

// Every call that changes the disk first passes `before`, which can copy the folder as a kill would leave it, or fail
// as a full disk does. The calls themselves are real.
const fs = jest.requireActual('node:fs');
let before;
const hooked = ['mkdirSync', 'writeFileSync', 'renameSync', 'symlinkSync', 'linkSync', 'rmSync'].map((name) => [
  name,
  (...args) => {
    before?.(name);
    return fs[name](...args);
  },
]);
jest.unstable_mockModule('node:fs', () => ({ ...fs, ...Object.fromEntries(hooked) }));
const { scratch } = await import('@handfast/mesh-fixtures/pki');
const { readState } = await import('../ca/ca-state.ts');
const { identityOf, leafOf, newSite, revokedIn } = await import('@handfast/mesh-fixtures/site');
const { initCertificates, revokeService, rotateCertificates, rotateRoot } = await import('../index.ts');

const MESH = 'trustDomain: test.internal\nservices: { web: {}, api: {} }\n';
const replaceRoot = (site) => rotateRoot(site, { settle: 0, grace: 0 });

/** The site as it stands before each change that `run` makes to the disk. */
async function everyInstantOf(site, run) {
  const [instants, copies] = [new Map(), scratch()];
  before = () => {
    const entries = fs.readdirSync(site.folder, { recursive: true }).filter((name) => !name.includes('.lock'));
    const listing = entries
      .map(
        (name) => `${name} ${fs.lstatSync(join(site.folder, name)).ino} ${fs.lstatSync(join(site.folder, name)).size}`,
      )
      .join();
    if (instants.has(listing)) return;
    const copy = fs.mkdtempSync(join(copies, 'at-'));
    // The lock of a process that has died is another test's subject.
    fs.cpSync(site.folder, copy, {
      recursive: true,
      verbatimSymlinks: true,
      filter: (path) => !path.endsWith('.lock'),
    });
    instants.set(listing, { ...site, folder: copy, config: join(copy, 'mesh.yaml'), certs: join(copy, 'certs') });
  };
  await run(site).finally(() => (before = undefined));
  return [...instants.values()];
}

async function expectToTalk(site) {
  const both = [await identityOf(site, 'web'), await identityOf(site, 'api')];
  const trusts = (one, other) => one.bundle.roots.some(({ fingerprint }) => fingerprint === other.root.fingerprint);
  expect([trusts(both[0], both[1]), trusts(both[1], both[0])]).toEqual([true, true]);
  return both;
}

function expectPlainFiles({ certs }) {
  for (const name of ['web', 'api']) {
    const entries = fs
      .readdirSync(join(certs, name), { withFileTypes: true })
      .filter((entry) => !entry.name.endsWith('.draft'));
    expect(entries.filter((entry) => !entry.isFile()).map((entry) => entry.name)).toEqual([]);
  }
}

async function ready() {
  const site = newSite(MESH);
  await initCertificates(site);
  return site;
}

test('stopped at any instant of the first init, a second run completes it', async () => {
  const instants = await everyInstantOf(newSite(MESH), initCertificates);
  expect(instants.length).toBeGreaterThan(10);
  for (const site of instants) {
    await initCertificates(site);
    await expectToTalk(site);
  }
});

test('stopped at any instant of a root rotation, both services load and trust each other, and a second run finishes', async () => {
  const first = await ready();
  const oldRoot = readState(first.certs).root.certificate.fingerprint;
  const instants = await everyInstantOf(first, replaceRoot);
  expect(instants.length).toBeGreaterThan(40);
  for (const site of instants) {
    await expectToTalk(site);
    const root = await replaceRoot(site);
    expect(root).not.toBe(oldRoot);
    expect(await expectToTalk(site)).toMatchObject(Array(2).fill({ bundle: { roots: [{ fingerprint: root }] } }));
    expectPlainFiles(site);
  }
}, 180_000);

test('stopped at any instant of a rotation, no certificate is out that a revocation would miss', async () => {
  for (const site of await everyInstantOf(await ready(), (each) => rotateCertificates(each, ['api']))) {
    const { serial } = leafOf(site, 'api');
    fs.rmSync(join(site.certs, 'api'), { recursive: true });
    await revokeService(site, 'api');
    expect(revokedIn(site, 'web')).toContain(serial);
  }
});

test('whenever the disk fills up, the error says so, both services load, and the CA is whole', async () => {
  const site = await ready();
  const { key } = readState(site.certs).root;
  let room = 0;
  for (let failure = true; failure; room++) {
    let left = room;
    before = (name) => {
      if (name !== 'rmSync' && name !== 'renameSync' && left-- <= 0)
        throw Object.assign(new Error('no space'), { code: 'ENOSPC' });
    };
    failure = await rotateCertificates(site, []).then(
      () => undefined,
      (error) => error,
    );
    before = undefined;
    expect(failure?.problem ?? 'the disk is full').toContain('the disk is full');
    await expectToTalk(site);
    expect(readState(site.certs).root.key.equals(key)).toBe(true);
  }
  expect(room).toBeGreaterThan(20);
  expectPlainFiles(site);
});
