import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { idOf, listen, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { put } from '@handfast/mesh-fixtures/pki';
import { contentsOf, identityOf, leafOf, listsOf, revokedIn } from '@handfast/mesh-fixtures/site';
import { loadTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';
import { readState } from '../ca/ca-state.ts';
import { rotateRoot } from '../index.ts';

async function start(services) {
  const t = await testMesh(services);
  const site = { topology: loadTopology(t.config), config: t.config, certs: t.certs };
  const said = [];
  const rotate = (options) =>
    rotateRoot(site, {
      settle: 0,
      grace: 0,
      onStep: (step) => said.push(step),
      onNote: (note) => said.push(note),
      ...options,
    });
  return { t, site, said, rotate, oldRoot: readState(t.certs).root.certificate.fingerprint };
}

/** An admin port whose replica reports what the test tells it to. */
function stuckReplica(t, name, status) {
  return listen(
    createServer((_request, response) => response.end(JSON.stringify({ id: idOf(name), ...status() }))),
    t.ports(name, 'admin')[0],
  );
}

test('it takes three confirmed steps, reports who is not running, and leaves the public root alone', async () => {
  const { t, site, said, rotate, oldRoot } = await start({ api: { https: 2, admin: 2, public: 1 }, web: { admin: 1 } });
  await Promise.all([t.join('api'), t.join('api', { replica: 1 })]);
  const publicBefore = contentsOf(join(t.certs, 'api.public'));
  const oldKey = JSON.parse(readFileSync(join(t.certs, '.ca/state.json'), 'utf8')).root.key.split('\n')[2];

  const root = await rotate();
  expect(root).not.toBe(oldRoot);
  expect(said.filter((note) => !note.startsWith('waiting'))).toEqual([
    'trust',
    expect.stringMatching(/^web \(.*\) is not running$/),
    'reissue',
    'drop',
  ]);
  for (const replica of [0, 1])
    expect(await statusOf(t, 'api', replica)).toMatchObject({ issuerRoot: root, roots: [root] });
  expect((await identityOf(site, 'web')).root.fingerprint).toBe(root);
  expect(contentsOf(join(t.certs, 'api.public'))).toEqual(publicBefore);
  expect(JSON.stringify(contentsOf(t.certs))).not.toContain(oldKey);
});

test('a replica that does not answer blocks it and is named, until --skip names it', async () => {
  const { t, site, said, rotate, oldRoot } = await start({ api: { admin: 1 }, web: { admin: 1 } });
  await listen(createServer(), t.ports('api', 'admin')[0]);
  await expect(rotate({ timeout: 100 })).rejects.toThrow(
    /"trust" step .* held up by api \(127.0.0.1:\d+\): its admin port does not answer[^]*--skip api/,
  );
  expect((await identityOf(site, 'web')).root.fingerprint).toBe(oldRoot);

  const [, next] = (await identityOf(site, 'web')).bundle.roots
    .map(({ fingerprint }) => fingerprint)
    .toSorted((one) => (one === oldRoot ? -1 : 1));
  expect(await rotate({ skip: ['api'] })).toBe(next);
  expect(said).toEqual(expect.arrayContaining(['resuming an unfinished rotation', 'api is skipped']));
});

test('another program on the admin port is no confirmation', async () => {
  const { t, rotate } = await start({ api: { admin: 1 } });
  await stuckReplica(t, 'api', () => ({ id: 'spiffe://other\u001b[2J', issuerRoot: '', roots: [] }));
  await expect(rotate({ timeout: 0 })).rejects.toThrow('its admin port is held by spiffe://other\\u{1b}[2J');
});

test('the old root is not dropped while a service still uses a leaf from it', async () => {
  const { t, site, rotate, oldRoot } = await start({ api: { admin: 1 }, web: { admin: 1 } });
  const trusted = () =>
    [readState(t.certs).root, readState(t.certs).otherRoot].map(({ certificate }) => certificate.fingerprint);
  await stuckReplica(t, 'api', () => ({ issuerRoot: oldRoot, roots: trusted() }));
  await expect(rotate({ timeout: 1000 })).rejects.toThrow(
    /held up by api .*: still uses a certificate from the old root/,
  );
  expect((await identityOf(site, 'web')).bundle.roots).toHaveLength(2);
});

test('nor while an old leaf has been put back in its folder', async () => {
  const { t, rotate } = await start({ api: { admin: 1 }, web: {} });
  const { 'tls.crt': certificate, 'tls.key': key } = contentsOf(join(t.certs, 'api'));
  let step;
  const putBack = () => step === 'reissue' && put(join(t.certs, 'api'), { 'tls.crt': certificate, 'tls.key': key });
  await expect(rotate({ settle: 1, onStep: (next) => (step = next), onNote: putBack })).rejects.toThrow(
    'The old root stays, because api still has',
  );
});

test('each step allows time for a service with no admin port', async () => {
  const { said, rotate } = await start({ api: { admin: 1 }, web: {} });
  const begun = performance.now();
  await rotate({ settle: 200 });
  expect(performance.now() - begun).toBeGreaterThanOrEqual(600);
  expect(said.filter((note) => note.startsWith('allowing 200 milliseconds for web'))).toHaveLength(3);
});

test('a revoked service is neither reissued nor awaited, and stays revoked afterwards', async () => {
  const { t, site, rotate } = await start({ api: { admin: 1 }, web: { admin: 1 } });
  await listen(createServer(), t.ports('web', 'admin')[0]);
  await t.revoke('web');
  const { serial } = leafOf(site, 'web');
  await rotate({ timeout: 0 });
  await t.rotate();
  expect(leafOf(site, 'web').serial).toBe(serial);
  await expect(identityOf(site, 'web')).rejects.toMatchObject({ code: 'CERT_REVOKED' });
  await identityOf(site, 'api');
});

test('revoking in the middle of a rotation works under each root', async () => {
  const { t, site, rotate, oldRoot } = await start({ api: { admin: 1 }, web: { admin: 1 } });
  const trusted = () =>
    [readState(t.certs).root, readState(t.certs).otherRoot].flatMap((root) => root?.certificate.fingerprint ?? []);
  let isStuck = true;
  await stuckReplica(t, 'api', () => ({ issuerRoot: isStuck ? oldRoot : trusted()[0], roots: trusted() }));
  const first = leafOf(site, 'web').serial;
  const rotation = rotate();
  await until(() => leafOf(site, 'web').serial !== first);

  await t.revoke('web');
  const second = leafOf(site, 'web').serial;
  expect(listsOf(site, 'api').map(({ revoked }) => [...revoked.keys()])).toEqual(
    expect.arrayContaining([[first], [second]]),
  );
  isStuck = false;
  await rotation;
  expect(revokedIn(site, 'api')).toEqual([second]);
});

test('two runs at once drive the same rotation', async () => {
  const { t, rotate } = await start({ api: { admin: 1 }, web: {} });
  await t.join('api');
  const [one, other] = await Promise.all([rotate({ settle: 300 }), rotate({ settle: 300 })]);
  expect([one, readState(t.certs).rotation, readState(t.certs).retired.length]).toEqual([other, undefined, 1]);
});

test('--now also discards the root of an unfinished rotation, whose key lay in the same file', async () => {
  const { t, site, rotate } = await start({ api: { admin: 1 } });
  await stuckReplica(t, 'api', () => ({ issuerRoot: '', roots: [] }));
  await expect(rotate({ timeout: 0 })).rejects.toMatchObject({ code: 'ROTATION_BLOCKED' });
  const leaked = (await identityOf(site, 'api')).bundle.roots.map(({ fingerprint }) => fingerprint);

  const root = await rotate({ now: true, skip: ['api'] });
  expect(leaked).not.toContain(root);
  expect((await identityOf(site, 'api')).bundle.roots).toMatchObject([{ fingerprint: root }]);
});

test('a service that is added in the middle is reissued too', async () => {
  const { t, said, rotate } = await start({ web: {} });
  const rotation = rotate({ settle: 500 });
  await until(() => said.length > 0);
  await t.update({ late: {} });
  const root = await rotation;
  expect((await identityOf({ topology: loadTopology(t.config), certs: t.certs }, 'late')).root.fingerprint).toBe(root);
});

test('a replica whose admin port is closed, but which is serving, is not taken for stopped', async () => {
  const { t, rotate } = await start({ api: { https: 1, admin: 1 } });
  await listen(createServer(), t.ports('api', 'https')[0]);
  await expect(rotate({ timeout: 0 })).rejects.toThrow('its admin port is closed, but it listens on');
});

test('a rotation that --now has overtaken does not claim success', async () => {
  const { said, rotate } = await start({ web: {} });
  const slow = rotate({ settle: 1000 }).catch((error) => error);
  await until(() => said.length > 0);
  await rotate({ now: true });
  expect((await slow).message).toContain('has overtaken this one');
});
