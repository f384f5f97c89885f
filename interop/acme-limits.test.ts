import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { expect, test } from '@jest/globals';
import { problem } from './fixtures/acme-front.ts';
import { sharedPebble, startSite } from './fixtures/acme-site.ts';

const pebble = sharedPebble();

/** Starts as if the stored back-off had run out, and stops when the attempt has ended. */
async function attempt(options) {
  for (const file of readdirSync(options.store).filter((name) => name.endsWith('.json'))) {
    const path = join(options.store, file);
    writeFileSync(path, readFileSync(path, 'utf8').replace(/"retryAt":\d+/, '"retryAt":0'));
  }
  const site = await startSite(pebble, options);
  const outcome = await site.ready().then(
    () => 'issued',
    ({ code }) => code,
  );
  await site.close();
  return outcome;
}

test('a restart loop whose port differs every time spends four validations at most', async () => {
  const options = { domains: ['moving.test'], store: pebble.folder() };
  for (let start = 0; start < 6; start++) {
    const site = await startSite(pebble, { ...options, httpPort: await pebble.sparePort() });
    await expect(site.ready()).rejects.toMatchObject({ code: 'ACME_CHALLENGE' });
    await site.close();
  }
  expect(pebble.front.orders('moving.test')).toHaveLength(4);
});

test.each([
  ['page.test', { status: 200, body: '<h1>Sign in</h1>' }],
  ['missing.test', problem(404, 'malformed', 'no such certificate')],
])('a certificate that was issued but cannot be used is fetched again, not ordered again: %s', async (name, reply) => {
  const options = { domains: [name], store: pebble.folder() };
  pebble.front.intercept = ({ path }) => (path.startsWith('/certZ/') ? reply : undefined);
  for (let failures = 0; failures < 4; failures++) expect(await attempt(options)).not.toBe('issued');
  pebble.front.intercept = undefined;
  expect(await attempt(options)).toBe('issued');
  expect(pebble.front.orders(name)).toHaveLength(2);
});

test('an order that the CA can never show again is given up for a new one', async () => {
  const options = { domains: ['stuck.test'], store: pebble.folder() };
  let stuck;
  pebble.front.intercept = ({ path }) =>
    path.startsWith('/my-order/') && (stuck ??= path) === path ? problem(500, 'serverInternal', 'lost') : undefined;
  for (let failures = 0; failures < 16; failures++) expect(await attempt(options)).toBe('ACME_UNREACHABLE');
  expect(pebble.front.orders('stuck.test')).toHaveLength(1);
  expect(await attempt(options)).toBe('issued');
});

test('a CA that calls every new certificate due in a moment sets off no loop of orders', async () => {
  pebble.front.intercept = ({ path }) => {
    const suggestedWindow = { start: new Date(Date.now() + 60_000), end: new Date(Date.now() + 61_000) };
    return path.includes('/renewalInfo/') ? { status: 200, body: JSON.stringify({ suggestedWindow }) } : undefined;
  };
  const site = await startSite(pebble, { domains: ['eager.test'] });
  await eventually(() => expect(site.logs.at(-1)).toHaveProperty('renewAt'));
  expect(Date.parse(site.logs.at(-1).renewAt)).toBeGreaterThan(Date.now() + 5 * 3_600_000);
});
