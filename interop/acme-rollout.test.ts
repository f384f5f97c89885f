import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { startBalancer, startLoad } from './fixtures/acme-clients.ts';
import { createGateways } from './fixtures/acme-gateways.ts';
import { sharedPebble } from './fixtures/acme-site.ts';
import { startPostgres } from './fixtures/postgres.ts';

const [staging, real] = [sharedPebble(), sharedPebble()];
let postgres, gateways, balancer;
beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => Promise.all([balancer?.close(), gateways?.close()]).then(() => postgres?.close()));

const variablesFor = (pebble, directory) => ({
  SHOP_ACME_DIRECTORY: directory,
  SHOP_ACME_SELF_CHECK: 'strict',
  SHOP_ACME_SELF_CHECK_PORT: String(pebble.httpPort),
  SHOP_ACME_DNS_SERVERS: pebble.dnsServer,
});

test('a first deployment, and then the step from staging to the real CA, fail no validation and no request', async () => {
  gateways = await createGateways(staging, 2, 'shop.test', { DATABASE_URL: postgres.url });
  balancer = await startBalancer(real.httpPort, () => gateways.next().httpPort);
  const [old, fresh] = gateways.replicas;

  await staging.dns('/set-default-ipv4', { ip: '' });
  old.start(variablesFor(staging, staging.staging));
  await old.listening();
  await eventually(() => expect(old.log).toMatch(/ACME_NOT_REACHED.*shop\.test has no A or AAAA record/));
  expect(staging.front.validations()).toBe(0);
  expect(await old.metrics()).toContain('handfast_acme_consecutive_failures{domain="shop.test"} 0');
  await staging.dns('/set-default-ipv4', { ip: '127.0.0.1' });
  const first = await old.serving();
  expect([staging.front.orders('shop.test').length, staging.front.validations()]).toEqual([1, 1]);

  // The real CA is held back until the new replica has been seen without its certificate.
  let proceed;
  const seen = new Promise((resolve) => (proceed = resolve));
  real.front.intercept = () => seen;
  fresh.start(variablesFor(real, real.options.directory));
  await fresh.listening();
  // As while the new replica is not yet Ready, the old one alone is asked for the challenge.
  fresh.up = false;
  expect((await fresh.visit()).serial).toBe(first.serial);
  const metrics = await fresh.metrics();
  expect(metrics).toContain('handfast_acme_certificate_expiry_timestamp_seconds{domain="shop.test"} 0');
  expect(metrics).toContain(
    `handfast_acme_stand_in_expiry_timestamp_seconds{domain="shop.test"} ${Date.parse(first.certificate.valid_to) / 1000}`,
  );
  const loads = [old, fresh].map(({ port }) => startLoad(port, 'shop.test', [staging.root, real.root]));
  try {
    proceed();
    await fresh.serving(real.root);
    await eventually(() => expect(loads[1].result.serials.size).toBe(2));
  } finally {
    await Promise.all(loads.map((load) => load.stop()));
  }
  expect(loads.flatMap(({ result }) => result.failures)).toEqual([]);
  expect([real.front.orders('shop.test').length, real.front.validations()]).toEqual([1, 1]);
}, 240_000);
