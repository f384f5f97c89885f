import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { expect, test } from '@jest/globals';
import { revokeAcme } from 'handfast/certs';
import { register } from 'prom-client';
import { startLoad } from './fixtures/acme-clients.ts';
import { problem } from './fixtures/acme-front.ts';
import { sharedPebble, startSite } from './fixtures/acme-site.ts';
import { startPebble } from './fixtures/pebble.ts';

const pebble = sharedPebble();

async function metric(name, domain) {
  const { values } = await register.getSingleMetric(`handfast_acme_${name}`).get();
  return values.find(({ labels }) => labels.domain === domain)?.value;
}

/** Obtains a certificate and stops, and gives the options with which to start again. */
async function obtained(domain) {
  const site = await startSite(pebble, { domains: [domain] });
  await eventually(() => expect(site.logs.at(-1)).toHaveProperty('renewAt'));
  const { serial, certificate } = await site.visit();
  await site.close();
  const callDue = () => pebble.suggest(certificate.raw, Date.now() - 2000, Date.now() - 1000);
  return { serial, certificate, callDue, options: { domains: [domain], store: site.store } };
}

const renewal = (site, serial) => eventually(async () => expect((await site.visit()).serial).not.toBe(serial));

test('a running server hears of a new window through ARI, and renews under load without a failed request', async () => {
  // Pebble says to ask again in six hours, but a certificate that lasts a minute is asked about every five seconds.
  const brief = await startPebble({ lifetime: 60 });
  const late = JSON.stringify({ suggestedWindow: { start: '2999-01-01T00:00:00Z', end: '2999-01-02T00:00:00Z' } });
  brief.front.intercept = ({ path }) => (path.includes('/renewalInfo/') ? { status: 200, body: late } : undefined);
  const site = await startSite(brief, { domains: ['ari.test'] });
  try {
    await eventually(() => expect(site.logs.at(-1)).toHaveProperty('renewAt'));
    const { serial, certificate } = await site.visit();
    const load = startLoad(site.port, 'ari.test', brief.root);
    await brief.suggest(certificate.raw, Date.now() - 2000, Date.now() - 1000);
    brief.front.intercept = undefined;
    await eventually(() => expect(load.result.serials.size).toBe(2)).finally(() => load.stop());

    expect(load.result.failures).toEqual([]);
    expect(site.logs).toContainEqual(expect.objectContaining({ explanation: 'https://ca.test/incident' }));
    const [first, second] = brief.front.orders('ari.test');
    expect(first.replaces).toBeUndefined();
    expect(Buffer.from(second.replaces.split('.')[1], 'base64url').toString('hex')).toMatch(
      new RegExp(`^(00)?${serial}$`, 'i'),
    );
    expect((await site.visit()).certificate.pubkey).not.toEqual(certificate.pubkey);
  } finally {
    await site.close();
    await brief.close();
  }
});

test("without ARI, renewal goes by the certificate's own life and sends no `replaces`", async () => {
  const brief = await startPebble({ lifetime: 12 });
  brief.front.intercept = async ({ path }, forward) => {
    const reply = await forward();
    return path === '/dir'
      ? { ...reply, body: JSON.stringify({ ...JSON.parse(reply.body), renewalInfo: undefined }) }
      : reply;
  };
  const site = await startSite(brief, { domains: ['plain.test'] });
  try {
    await site.ready();
    await renewal(site, (await site.visit()).serial);
    expect(brief.front.orders('plain.test')[1]).not.toHaveProperty('replaces');
    expect(brief.front.requests.filter(({ path }) => path.includes('renewalInfo'))).toEqual([]);
  } finally {
    await site.close();
    await brief.close();
  }
});

test.each([
  ['429 in seconds', () => problem(429, 'rateLimited', 'slow down', { 'retry-after': '1' })],
  ['503 as a date', () => ({ status: 503, headers: { 'retry-after': new Date(Date.now() + 2000).toUTCString() } })],
])('a short Retry-After is waited out, and the request is signed afresh: %s', async (_, refuse) => {
  const attempts = [];
  pebble.front.intercept = (request) =>
    request.path === '/order-plz' && attempts.push(request) === 1 ? refuse() : undefined;
  const site = await startSite(pebble, { domains: ['patient.test'] });
  await site.ready();
  expect(attempts[1].at - attempts[0].at).toBeGreaterThan(990);
  expect(attempts[1].nonce).not.toBe(attempts[0].nonce);
});

test('a long Retry-After holds across restarts and changed settings, while the old certificate serves', async () => {
  const { serial, certificate, callDue, options } = await obtained('limited.test');
  await callDue();
  const limit = problem(429, 'rateLimited', 'too many certificates', { 'retry-after': '86400' });
  pebble.front.intercept = ({ path }) => (path === '/order-plz' ? limit : undefined);

  let asked;
  for (const email of [undefined, undefined, 'ops@limited.test']) {
    const site = await startSite(pebble, { ...options, email });
    await eventually(() => expect(site.logs.at(-1)?.message).toMatch(/too many certificates[^]*rate limit/));
    expect((await site.visit()).serial).toBe(serial);
    expect(await metric('consecutive_failures', 'limited.test')).toBe(1);
    expect(await metric('certificate_expiry_timestamp_seconds', 'limited.test')).toBe(
      Date.parse(certificate.valid_to) / 1000,
    );
    await site.close();
    asked ??= pebble.front.requests.length;
  }
  expect(pebble.front.requests).toHaveLength(asked);
  expect(await metric('failures_total', 'limited.test')).toBe(1);
});

test('a restart loop with port 80 closed spends one validation, and mending the port needs no wait', async () => {
  const options = { domains: ['loop.test'], store: pebble.folder(), httpPort: await pebble.sparePort() };
  const registrations = () =>
    pebble.front.requests.filter(({ path, status }) => path === '/sign-me-up' && status < 300).length;
  const before = registrations();
  for (let start = 0; start < 4; start++) {
    const site = await startSite(pebble, options);
    await expect(site.ready()).rejects.toMatchObject({ code: 'ACME_CHALLENGE' });
    await site.close();
  }
  expect(pebble.front.orders('loop.test')).toHaveLength(1);

  await (await startSite(pebble, { ...options, httpPort: pebble.httpPort })).ready();
  expect(registrations() - before).toBe(1);
});

test('a certificate that was issued but not yet downloaded is fetched, not ordered again', async () => {
  pebble.front.intercept = ({ path }) =>
    path.startsWith('/certZ/') ? { status: 502, body: '<h1>Bad Gateway</h1>' } : undefined;
  const first = await startSite(pebble, { domains: ['resume.test'] });
  await expect(first.ready()).rejects.toMatchObject({ code: 'ACME_UNREACHABLE' });
  await first.close();

  pebble.front.intercept = undefined;
  const second = await startSite(pebble, { domains: ['resume.test'], store: first.store });
  await eventually(() => second.visit());
  expect(pebble.front.orders('resume.test')).toHaveLength(1);
});

test('renewal survives a CA that refuses `replaces` and has forgotten the account', async () => {
  const { serial, callDue, options } = await obtained('forgot.test');
  await callDue();
  const refusals = [problem(400, 'accountDoesNotExist', 'no such account')];
  pebble.front.intercept = ({ path, payload }) => {
    if (path.startsWith('/my-account/')) return refusals.pop();
    return payload?.replaces ? problem(409, 'alreadyReplaced', 'already has a replacement') : undefined;
  };
  const site = await startSite(pebble, options);
  await renewal(site, serial);
  expect(site.logs.filter(({ code }) => code)).toEqual([]);
});

test("the CA's Retry-After paces polling", async () => {
  const polls = [];
  pebble.front.intercept = async (request, forward) => {
    const reply = await forward();
    if (!/^\/(chalZ|authZ)\//.test(request.path) || reply.status !== 200) return reply;
    polls.push(request);
    return { ...reply, headers: { ...reply.headers, 'retry-after': '2' } };
  };
  await (await startSite(pebble, { domains: ['paced.test'] })).ready();
  const [, answered, polled] = polls;
  expect(polled.at - answered.at).toBeGreaterThan(1990);
});

test('a revoked certificate is known to the CA as such, and is replaced', async () => {
  const { serial, options } = await obtained('leaked.test');
  expect(await revokeAcme({ ...pebble.options, ...options }, 'keyCompromise')).toBe(serial);
  expect(await pebble.statusOf(serial)).toMatchObject({ Status: 'Revoked', Reason: 1 });
  expect(await revokeAcme({ ...pebble.options, ...options })).toBe(serial);
  await renewal(await startSite(pebble, options), serial);
});
