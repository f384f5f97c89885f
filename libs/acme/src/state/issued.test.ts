import { X509Certificate } from 'node:crypto';
import { createCertificate, keyToPem, newKey } from '@handfast/certs/x509';
import { expect, test } from '@jest/globals';
import { acceptChain, renewalId } from './issued.ts';

const now = Date.now();
const dates = { notBefore: now - 60_000, notAfter: now + 60_000 };
const [issuer, stranger] = ['Issuer', 'Stranger'].map((name) =>
  createCertificate({ name, ...dates, ca: { pathLength: 0 } }),
);
const leaf = createCertificate({ name: 'Leaf', ...dates, hosts: ['shop.test', '*.shop.test'] }, issuer);
const pem = (...chain) => chain.map(({ certificate }) => certificate.x509.toString()).join('\n');
const good = { chain: pem(leaf, issuer), key: keyToPem(leaf.key), domains: ['*.shop.test', 'shop.test'], at: now };
const accept = ({ chain, key, domains, at }) => acceptChain(chain, key, domains, at);

test('a chain is accepted with any line ends, and by a clock that is behind the CA', () => {
  expect(accept({ ...good, chain: good.chain.replaceAll('\n', '\r\n') })).toEqual(accept(good));
  expect(accept({ ...good, at: now - 3_600_000 }).serial).toBe(leaf.certificate.serial);
});

test.each([
  ['empty', { chain: '' }, /no certificate/],
  ['JSON', { chain: {} }, /other than certificates/],
  ['followed by a key', { chain: good.chain + good.key }, /other than certificates/],
  ['cut off', { chain: good.chain.slice(0, -100) }, /damaged/],
  ['for another key', { key: keyToPem(newKey()) }, /another key/],
  ['short of a name', { domains: ['shop.test', 'hop.test'] }, /lacks hop.test/],
  ['with the wrong issuer', { chain: pem(leaf, stranger) }, /do not form a chain/],
  ['over by this clock', { at: now + 3_600_000 }, /this clock reads/],
])('a chain that is %s is refused', (_, change, message) => {
  expect(() => accept({ ...good, ...change })).toThrow(message);
});

test("the ARI identifier keeps the serial number's leading zero, as in the example of RFC 9773", () => {
  const example = `MIIBQzCB66ADAgECAgUAh2VDITAKBggqhkjOPQQDAjAVMRMwEQYDVQQDEwpFeGFtcGxlIENBMCIYDzAwMDEwMTAxMDAwMDAwWhgPMDAw
    MTAxMDEwMDAwMDBaMBYxFDASBgNVBAMTC2V4YW1wbGUuY29tMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEeBZu7cbpAYNXZLbbh8rNIzuOoqOO
    tmxA1v7cRm//AwyMwWxyHz4zfwmBhcSrf47NUAFfqzLQ2PPQxdTXREYEnKMjMCEwHwYDVR0jBBgwFoAUaYhba4dGQEHhs3uEe6CuLN4ByNQwCgYI
    KoZIzj0EAwIDRwAwRAIge09+S5TZAlw5tgtiVvuERV6cT4mfutXIlwTb+FYN/8oCIClDsqBklhB9KAelFiYt9+6FDj3z4KGVelYM5MdsO3pK`;
  expect(renewalId(new X509Certificate(Buffer.from(example, 'base64')))).toBe('aYhba4dGQEHhs3uEe6CuLN4ByNQ.AIdlQyE');
});
