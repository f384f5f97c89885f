import { expect, test } from '@jest/globals';
import { readAcmeSettings } from './acme-settings.ts';

const enough = { SHOP_ACME_DOMAINS: ' shop.test, www.shop.test\n', SHOP_ACME_AGREE_TOS: '1' };

test('with no ACME variable, or only empty ones, no CA is used', () => {
  expect(readAcmeSettings({ SHOP_DATA: 'data', SHOP_ACME_DOMAINS: ' ' })).toBeUndefined();
});

test('domains and agreement are enough, and the HTTP port binds where the public port does', () => {
  const domains = ['shop.test', 'www.shop.test'];
  expect(readAcmeSettings(enough)).toMatchObject({
    domains,
    challenge: 'http-01',
    httpPort: 8080,
    httpHost: '127.0.0.1',
  });
  expect(readAcmeSettings({ ...enough, HANDFAST_BIND: '::' }).httpHost).toBe('::');
  expect(readAcmeSettings({ ...enough, SHOP_ACME_DNS_HOOK: './hook' })).toMatchObject({
    challenge: 'dns-01',
    httpPort: undefined,
  });
});

test.each([
  [{ SHOP_ACME_AGREE_TOS: '' }, /SHOP_ACME_AGREE_TOS must be 1/],
  [{ SHOP_ACME_AGREE_TOS: '0' }, /SHOP_ACME_AGREE_TOS must be 1/],
  [{ SHOP_ACME_DOMAINS: '' }, /SHOP_ACME_DOMAINS must be the names/],
  [{ SHOP_ACME_DIRECTROY: 'letsencrypt-staging' }, /SHOP_ACME_DIRECTROY is not a setting/],
  [{ SHOP_ACME_CHALLENGE: 'http' }, /SHOP_ACME_CHALLENGE must be http-01/],
  [{ SHOP_ACME_HTTP_PORT: 'http' }, /SHOP_ACME_HTTP_PORT must be a port/],
])('%j is refused', (change, message) => {
  expect(() => readAcmeSettings({ ...enough, ...change })).toThrow(message);
});
