import { generateKeyPairSync } from 'node:crypto';
import { blocksIn, directorySource, loadIdentity, toPem } from '@handfast/identity';
import { filesOf, HOUR, keyPem, makeCa, makeCrl, makeLeaf, pem, scratch } from '@handfast/mesh-fixtures/pki';
import { leafOf, newSite, read } from '@handfast/mesh-fixtures/site';
import { expectationOf } from '@handfast/topology';
import { expect, test } from '@jest/globals';
import { isPlainKey } from '../encoding/plain-key.ts';
import { isMadeFrom } from '../encoding/x509.ts';
import { initCertificates } from '../operations/leaves.ts';
import { readState } from './ca-state.ts';
import { identityChecker } from './identity-checker.ts';
import { namesFor } from './issuance.ts';
import { newState } from './roots.ts';

const api = newSite().topology.services.get('api');
const state = newState('test.internal', Date.now());
const { root } = state;
const leafFor = (service, issuer, changes = {}, key?) =>
  makeLeaf(issuer, { ...namesFor(service, 'mesh'), ...changes }, key);
const leaf = (changes = {}, key?) => leafFor(api, root, changes, key);
const good = leaf();
const sound = filesOf(good, root);

const verdictOf = (loading) =>
  loading.then(
    ({ chain, notAfter }) => ({ code: 'none', serial: chain[0].serial, notAfter }),
    ({ code, problem, fix }) => ({ code, problem: problem.replace(/\d+( \w+)?/g, ''), fix }),
  );

/** The checker first sees `earlier`, so that it takes the quick path wherever it dares to. */
async function agreedCodeOf(files, { service = api, ca = state, earlier = [api, sound] } = {}) {
  const check = identityChecker(ca);
  await check(earlier[0], scratch(earlier[1]));
  const folder = scratch(files);
  const full = loadIdentity(directorySource(folder, service.name), expectationOf(service));
  const verdict = await verdictOf(full.then(({ identity }) => identity));
  // Twice, since a fault must not count as a pass for the next.
  expect([await verdictOf(check(service, folder)), await verdictOf(check(service, folder))]).toEqual([
    verdict,
    verdict,
  ]);
  return verdict.code;
}

function withBitFlipped(text, at) {
  const [{ label, der }] = blocksIn(Buffer.from(text), '');
  der[(at + der.length) % der.length] ^= 1;
  return toPem(label, der);
}

const SCALAR_AT = 36;
const critical = { id: '1.3.6.1.4.1.99999.1', critical: true, der: Buffer.of(5, 0) };
const intermediate = makeCa({}, root);
const keyOf = (kind, options) => generateKeyPairSync(kind, options).privateKey;

test.each([
  ['a leaf as the CA writes it', 'none', filesOf(leaf(), root)],
  ['a leaf with other names', 'none', filesOf(leaf({ hosts: [] }), root)],
  ["another issuer's leaf", 'none', filesOf(leafFor(api, intermediate), intermediate)],
  ["another leaf's key", 'KEY_MISMATCH', { 'tls.key': keyPem(leaf()) }],
  ['a key with a damaged secret half', 'CERT_INVALID', { 'tls.key': withBitFlipped(keyPem(good), SCALAR_AT + 9) }],
  ['a weak key', 'CERT_INVALID', filesOf(leaf({}, keyOf('rsa', { modulusLength: 512 })), root)],
  ['a curve that TLS 1.3 lacks', 'CERT_INVALID', filesOf(leaf({}, keyOf('ec', { namedCurve: 'secp256k1' })), root)],
  ['a damaged signature', 'UNKNOWN_CA', { 'tls.crt': withBitFlipped(pem(good), -1) }],
  ["a forger with the root's name", 'UNKNOWN_CA', filesOf(leafFor(api, { ...root, key: makeCa().key }), root)],
  ['a missing intermediate', 'UNKNOWN_CA', filesOf(leafFor(api, intermediate), root)],
  ['a chain too long for the root', 'CERT_INVALID', filesOf(leafFor(api, intermediate), root, intermediate)],
  ['an unknown critical extension', 'CERT_INVALID', filesOf(leaf({ extensions: [critical] }), root)],
  ['another ID', 'IDENTITY_MISMATCH', filesOf(leaf({ uris: [`${api.id}-2`] }), root)],
  ['two IDs', 'SPIFFE_ID_INVALID', filesOf(leaf({ uris: [api.id, `${api.id}-2`] }), root)],
  ['a CA as the leaf', 'CA_AS_LEAF', filesOf(leaf({ ca: { pathLength: 0 } }), root)],
  ["a client's usage", 'WRONG_KEY_USAGE', filesOf(leaf({ usages: ['clientAuth'] }), root)],
  ['an expired leaf', 'CERT_EXPIRED', filesOf(leaf({ notAfter: Date.now() - 2000 }), root)],
  ['a leaf from the future', 'CERT_NOT_YET_VALID', filesOf(leaf({ notBefore: Date.now() + HOUR / 2 }), root)],
  ['a bundle without the root', 'UNKNOWN_CA', { 'ca.crt': pem(makeCa()) }],
  ['a bundle that is cut off', 'FILE_INVALID', { 'ca.crt': pem(root).slice(0, 200) }],
  ['no bundle', 'FILE_NOT_FOUND', { 'ca.crt': undefined }],
  ['a revoked leaf', 'CERT_REVOKED', { 'ca.crl': makeCrl(root, [good]) }],
  ["a stranger's CRL", 'CRL_INVALID', { 'ca.crl': makeCrl(makeCa(), []) }],
  ['an empty CRL', 'FILE_INVALID', { 'ca.crl': '' }],
])('%s gets the verdict of a full load: %s', async (_what, code, changes) => {
  expect(await agreedCodeOf({ ...sound, ...changes })).toBe(code);
});

test('a leaf too large for a handshake is found, though the CA wrote it', async () => {
  const service = { ...api, hosts: Array.from({ length: 500 }, (_, index) => `${'a'.repeat(230)}.${index}.test`) };
  expect(await agreedCodeOf(filesOf(leafFor(service, root), root), { service })).toBe('CERT_INVALID');
});

test("a pass says nothing of other names under a root's name constraints", async () => {
  const bound = makeCa({ ca: { pathLength: 0, loopbackOnly: true } });
  const local = { ...api, name: 'localhost', hosts: [] };
  const options = { ca: { ...state, root: bound }, earlier: [local, filesOf(leafFor(local, bound), bound)] };
  expect(await agreedCodeOf(filesOf(leafFor(api, bound), bound), options)).toBe('CERT_INVALID');
});

test('a pass under one root says nothing of the other in the bundle', async () => {
  const otherRoot = makeCa({ extensions: [critical] });
  const options = { ca: { ...state, otherRoot }, earlier: [api, filesOf(good, root, otherRoot)] };
  expect(await agreedCodeOf(filesOf(leafFor(api, otherRoot), root, otherRoot), options)).toBe('CERT_INVALID');
});

test('the leaves and keys that the CA issues are known for its own', async () => {
  const site = newSite();
  await initCertificates(site);
  const own = leafOf(site, 'api');
  const template = { ...namesFor(api, 'mesh'), notBefore: own.notBefore, notAfter: own.notAfter };
  expect(isMadeFrom(own, template, readState(site.certs).root)).toBe(true);
  expect(isPlainKey(read(site, 'api/tls.key'))).toBe(true);
});
