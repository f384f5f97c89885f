import { expect, jest, test } from '@jest/globals';

// The system's resolver cannot be pointed at a test's own DNS server, so the lookup is replaced. All else is real.
const zone = { addresses: [], queries: 0 };
jest.unstable_mockModule('node:dns/promises', () => ({
  ...jest.requireActual('node:dns/promises'),
  async lookup() {
    zone.queries++;
    if (zone.addresses.length === 0) throw Object.assign(new Error('not found'), { code: 'ENOTFOUND' });
    return zone.addresses.map((address) => ({ address, family: 4 }));
  },
}));
const { callOver, PROTOCOLS, serveEcho } = await import('@handfast/mesh-fixtures/echo');
const { afterTest, testMesh, until } = await import('@handfast/mesh-fixtures/harness');

test('a name stands for all its addresses, a new one gets traffic, and DNS is not flooded', async () => {
  const t = await testMesh({ api: { grpc: 1, https: 1, tcp: 1 }, web: {} });
  const byName = Object.fromEntries(
    PROTOCOLS.map((protocol) => [protocol, [`api.test:${t.ports('api', protocol)[0]}`]]),
  );
  await t.update({ api: { ...byName, allow: { web: ['*'] } } });
  afterTest(() => delete process.env.HANDFAST_BIND);
  const startAt = async (address) => {
    process.env.HANDFAST_BIND = address;
    return serveEcho(await t.join('api'));
  };
  const web = await t.join('web');
  const begun = Date.now();
  for (const protocol of PROTOCOLS)
    await expect(callOver[protocol](web, 'api')).rejects.toMatchObject({ code: 'DNS_NOT_FOUND' });

  await startAt('127.0.0.1');
  zone.addresses = ['127.0.0.1'];
  for (const protocol of PROTOCOLS) await until(() => callOver[protocol](web, 'api'));

  const added = await startAt('127.0.0.2');
  zone.addresses = ['127.0.0.1', '127.0.0.2'];
  for (const protocol of PROTOCOLS) {
    added.length = 0;
    await until(async () => (await callOver[protocol](web, 'api')) && added.length > 0);
  }
  expect(zone.queries).toBeLessThanOrEqual(PROTOCOLS.length * (1 + (Date.now() - begun) / 1000));
});
