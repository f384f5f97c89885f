import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatKeyring, nextKey } from '@handfast/crypto';
import { startIssuer } from '@handfast/mesh-fixtures/oidc-issuer';
import { afterAll, expect, test } from '@jest/globals';
import { generateKeyPair, UnsecuredJWT } from 'jose';
import { readSettings } from './settings.ts';
import { openSignIn } from './sign-in.ts';

const issuer = await startIssuer();
const folder = mkdtempSync(join(tmpdir(), 'handfast-sign-in-'));
afterAll(() => {
  issuer.close();
  rmSync(folder, { recursive: true });
});

const open = async (env) => openSignIn('orders', readSettings(env), { warn() {} });
const oidc = await open(issuer.env);

function openDemo(name) {
  mkdirSync(join(folder, name));
  const path = join(folder, name, 'keyring.json');
  writeFileSync(path, formatKeyring([nextKey([], 'session', 'HS256', new Date())]));
  return open({ SHOP_DEMO_SIGN_IN: '1', SHOP_KEYRING: path });
}
const demo = await openDemo('ours');

test("the issuer's token gives a user, who is not the demo user of the same name", async () => {
  const user = await oidc.verify(await issuer.token({ sub: 'ada' }));
  expect(user.name).toBe('Ada');
  expect((await demo.verify(await demo.issue('ada'))).id).not.toBe(user.id);
});

test.each([
  ['another issuer', () => issuer.token({ iss: 'https://other.example' })],
  ['another audience', () => issuer.token({ aud: 'page' })],
  ['a past expiry', () => issuer.token({ exp: Date.now() / 1000 - 60 })],
  ['no expiry', () => issuer.token({ exp: undefined })],
  ['no subject', () => issuer.token({ sub: undefined })],
  ['another key', async () => issuer.token({}, (await generateKeyPair('ES256')).privateKey)],
  ['the public key as an HMAC secret', () => issuer.token({}, Buffer.from(JSON.stringify(issuer.jwk)), 'HS256')],
  [
    'no signature',
    () => new UnsecuredJWT({ iss: issuer.url, aud: 'shop-api', sub: 'u1' }).setExpirationTime('1h').encode(),
  ],
  ['a demo signature', () => demo.issue('ada')],
  ['no structure', () => 'a.b.c'],
])('a token with %s is refused', async (_, make) => {
  expect(await oidc.verify(await make())).toBeUndefined();
});

test("demo sign-in refuses another shop's tokens, and the issuer's", async () => {
  expect(await demo.verify(await (await openDemo('theirs')).issue('ada'))).toBeUndefined();
  expect(await demo.verify(await issuer.token())).toBeUndefined();
});

test.each(['/.well-known/openid-configuration', '/keys'])(
  'a failing %s is an outage, not a bad token, and it passes',
  async (path) => {
    const signIn = await open(issuer.env);
    issuer.failing = [path];
    await expect(signIn.verify(await issuer.token())).rejects.toMatchObject({ code: 'DEPENDENCY_UNAVAILABLE' });
    issuer.failing = [];
    expect(await signIn.verify(await issuer.token())).toMatchObject({ name: 'Ada' });
  },
);

test.each([
  ['There is no way to sign in', {}],
  ['There is no way to sign in', { SHOP_DEMO_SIGN_IN: '0', SHOP_OIDC_ISSUER: issuer.url }],
  ['both switched on', { ...issuer.env, SHOP_DEMO_SIGN_IN: '1' }],
  ['SHOP_OIDC_ISSUER must be an https:// URL', { ...issuer.env, SHOP_OIDC_ISSUER: 'http://id.example' }],
  ['SHOP_DEMO_SIGN_IN must be 1 or 0', { SHOP_DEMO_SIGN_IN: 'maybe' }],
  ['SHOP_REQUESTS_PER_MINUTE must be a whole number above 0', { SHOP_REQUESTS_PER_MINUTE: 'many' }],
  ['DATABASE_URL must be a URL like', { DATABASE_URL: 'mysql://shop:hunter2@db/shop' }],
  // The driver would take each of these for a URL without TLS.
  ['REDIS_URL must be a URL like', { REDIS_URL: 'REDISS://chat:hunter2@redis.example' }],
  ['REDIS_URL must be a URL like', { REDIS_URL: 'rediss:chat:hunter2@redis.example' }],
])('settings are refused with "%s"', async (message, env) => {
  const error = await open(env).catch((thrown) => thrown);
  expect(error.message).toContain(message);
  expect(error.message).not.toContain('hunter2');
});
