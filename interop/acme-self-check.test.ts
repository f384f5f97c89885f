import { once } from 'node:events';
import { createServer } from 'node:http';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { afterEach, expect, test } from '@jest/globals';
import { revokeAcme } from 'handfast/certs';
import { startBalancer } from './fixtures/acme-clients.ts';
import { problem } from './fixtures/acme-front.ts';
import { sharedPebble, startSite } from './fixtures/acme-site.ts';

const [pebble, staging] = [sharedPebble(), sharedPebble()];
const cleanups = [];
afterEach(() => Promise.all(cleanups.splice(0).map((cleanup) => cleanup())));

const waits = (site, message) =>
  eventually(() =>
    expect(site.logs).toContainEqual(
      expect.objectContaining({ code: 'ACME_NOT_REACHED', message: expect.stringMatching(message) }),
    ),
  );

function countValidations() {
  const before = pebble.front.validations();
  return () => pebble.front.validations() - before;
}

/** A store of a user's own, which cannot list its documents. */
function ownStore() {
  const documents = new Map();
  return {
    read: async (name) => documents.get(name),
    write: async (name, revision, text) =>
      (documents.get(name)?.revision ?? 0) === revision - 1 && Boolean(documents.set(name, { revision, text })),
  };
}

async function balance(port, pick) {
  const balancer = await startBalancer(port, pick);
  cleanups.push(() => balancer.close());
}

test('nothing is spent while the name leads to nobody, to another host, or to a replica that cannot answer', async () => {
  const validations = countValidations();
  const stranger = createServer((_, response) => response.writeHead(404).end());
  await once(stranger.listen(0, '127.0.0.1'), 'listening');
  cleanups.push(() => stranger.close());
  const httpPort = await pebble.sparePort();
  const site = await startSite(pebble, { domains: ['late.test'], ...pebble.checked, selfCheck: 'strict', httpPort });
  await waits(site, /gives no answer \(ECONNREFUSED\)/);

  let [turn, ports] = [0, [stranger.address().port]];
  await balance(pebble.httpPort, () => ports[turn++ % ports.length]);
  await waits(site, /HTTP 404/);
  [turn, ports] = [0, [httpPort, httpPort, httpPort, ...ports]];
  await waits(site, /some replicas that cannot answer/);
  expect(validations()).toBe(0);

  ports = [httpPort];
  await site.ready();
  expect([pebble.front.orders('late.test').length, validations()]).toEqual([1, 1]);
  const said = site.logs.filter(({ code }) => code === 'ACME_NOT_REACHED').map(({ message }) => message.split('\n')[0]);
  expect(said).toEqual([...new Set(said)]);
});

test('a server that cannot reach its own address goes by a request for its name', async () => {
  const blocked = { ...pebble.checked, selfCheck: 'strict', selfCheckPort: await pebble.sparePort() };
  const site = await startSite(pebble, { domains: ['hairpin.test'], ...blocked });
  await waits(site, /request the name once from outside/);
  await expect(site.visit()).rejects.toThrow(/handshake failure/);
  await site.ready();
});

test('a validation that failed for want of evidence does not delay the order once the name leads here', async () => {
  const httpPort = await pebble.sparePort();
  const site = await startSite(pebble, { domains: ['guess.test'], ...pebble.checked, httpPort });
  await waits(site, /asked regardless/);
  await expect(site.visit()).rejects.toThrow(/handshake failure/);
  await expect(site.ready()).rejects.toThrow(/connection refused[^]*unless the name is seen to lead here/);

  await balance(pebble.httpPort, () => httpPort);
  // The back-off alone would take over a minute.
  await eventually(() => site.visit(), 50_000);
  expect(pebble.front.orders('guess.test')).toHaveLength(2);
});

test('a new list and a new challenge wait for the old replica to leave, while its certificate serves', async () => {
  const old = await startSite(pebble, { domains: ['a.test'] });
  await old.ready();
  const validations = countValidations();
  const changed = { challenge: 'tls-alpn-01', selfCheckPort: pebble.tlsPort, httpPort: undefined, store: old.store };
  const fresh = await startSite(pebble, { domains: ['a.test', 'b.test'], ...pebble.checked, ...changed });
  let [turn, ports] = [0, [fresh.port, old.port]];
  await balance(pebble.tlsPort, () => ports[turn++ % ports.length]);
  await waits(fresh, /cannot answer|another certificate|does not answer/);
  expect((await fresh.visit()).serial).toBe((await old.visit()).serial);
  expect(validations()).toBe(0);

  ports = [fresh.port];
  await fresh.ready();
  expect(pebble.front.orders('a.test')).toHaveLength(2);
  expect((await fresh.visit()).serial).not.toBe((await old.visit()).serial);
});

test.each([
  ['a folder', 'folder.test', () => pebble.folder()],
  ["a store of one's own", 'own.test', ownStore],
])(
  'in %s, a replica answers for another CA, and lends it its certificate unless that is revoked',
  async (_, name, newStore) => {
    const shared = { domains: [name], store: newStore() };
    const old = await startSite(pebble, shared);
    await old.ready();
    const { serial } = await old.visit();

    await balance(staging.httpPort, () => pebble.httpPort);
    const back = { ...shared, directory: staging.staging, httpPort: await staging.sparePort() };
    let proceed;
    const held = new Promise((resolve) => (proceed = resolve));
    staging.front.intercept = () => held;
    const fresh = await startSite(staging, back);
    expect((await fresh.visit(name, { ca: pebble.root })).serial).toBe(serial);
    proceed();
    await fresh.ready();
    expect((await fresh.visit()).serial).not.toBe(serial);
    expect((await old.visit()).serial).toBe(serial);
    await Promise.all([old.close(), fresh.close()]);

    // Of two stand-ins, the one that browsers trust comes first, although it is the older.
    const third = { ...shared, directory: `https://127.0.0.1:${await pebble.sparePort()}/dir` };
    const stranded = await startSite(pebble, third);
    expect((await stranded.visit()).serial).toBe(serial);
    await stranded.close();
    await revokeAcme({ ...pebble.options, ...shared });
    expect((await (await startSite(pebble, third)).visit(name, { ca: staging.root })).body).toBe('hello');
  },
);

test("another CA's certificate serves, but does not make a replica ready", async () => {
  const old = await startSite(staging, { domains: ['unready.test'], directory: staging.staging });
  await old.ready();
  pebble.front.intercept = () => problem(403, 'unauthorized', 'not today');
  const fresh = await startSite(pebble, { domains: ['unready.test'], store: old.store });
  await expect(fresh.ready()).rejects.toThrow(/not today/);
  expect((await fresh.visit('unready.test', { ca: staging.root })).body).toBe('hello');
  expect(fresh.logs[0]).toMatchObject({ from: staging.staging, message: expect.stringContaining('other settings') });
});
