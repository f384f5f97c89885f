import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { attempt, HandfastError, MIB, readSmallFile } from '@handfast/base';
import { keyPem, makeCa, makeCrl, makeLeaf, pem, scratch } from '@handfast/mesh-fixtures/pki';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { blocksIn, parseCertificates, parsePrivateKey, parseRevocationLists, toPem } from '../index.ts';

const ca = makeCa();
const leaf = makeLeaf(ca);
const crl = makeCrl(ca, [leaf]);
const seeded = { seed: 20_261, numRuns: 500 };
const fingerprintsIn = (content) =>
  parseCertificates(Buffer.from(content), 'tls.crt').map(({ fingerprint }) => fingerprint);
const utf16 = (text) => Buffer.from(text.replaceAll('\n', '\r\n'), 'utf16le');

describe('a file as people save it reads the same as a clean one', () => {
  test.each([
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['CR alone', (text) => text.replaceAll('\n', '\r')],
    ['a byte-order mark', (text) => `\uFEFF${text}`],
    ['UTF-16 from PowerShell', (text) => utf16(`\uFEFF${text}`)],
    ['UTF-16 with no mark', utf16],
    ['big-endian UTF-16', (text) => utf16(`\uFEFF${text}`).swap16()],
    ['indentation', (text) => text.replace(/^/gm, '    ')],
    ['no final newline', (text) => text.trimEnd()],
    ['all on one line', (text) => text.replaceAll('\n', ' ')],
    ['line breaks escaped as in JSON', (text) => JSON.stringify(text)],
    [
      'text between blocks',
      (text) => text.replaceAll('-----BEGIN', '0 s:CN = x\nBag Attributes\n    localKeyID: 01\n-----BEGIN'),
    ],
    ['base64 once more', (text) => Buffer.from(text).toString('base64')],
    [
      'base64 once more, wrapped, in UTF-16',
      (text) => utf16(`\uFEFF${Buffer.from(text).toString('base64').replace(/.{76}/g, '$&\n')}`),
    ],
    ['DER', (text) => Buffer.concat(blocksIn(Buffer.from(text), '').map(({ der }) => der))],
    [
      'DER as base64',
      (text) => Buffer.concat(blocksIn(Buffer.from(text), '').map(({ der }) => der)).toString('base64'),
    ],
  ])('%s', (_what, save) => {
    expect(fingerprintsIn(save(pem(leaf, ca)))).toEqual([leaf.certificate.fingerprint, ca.certificate.fingerprint]);
    expect(parsePrivateKey(Buffer.from(save(keyPem(leaf))), 'tls.key').equals(leaf.key)).toBe(true);
    expect([...parseRevocationLists(Buffer.from(save(crl)), 'ca.crl')[0].revoked.keys()]).toEqual([
      leaf.certificate.serial,
    ]);
  });
});

test.each([
  ['ec', { namedCurve: 'P-256' }, ['pkcs8', 'sec1']],
  ['ec', { namedCurve: 'P-384' }, ['pkcs8', 'sec1']],
  ['rsa', { modulusLength: 2048 }, ['pkcs8', 'pkcs1']],
  ['ed25519', {}, ['pkcs8']],
])('a %s key %j loads in each of its encodings', (kind, options, types) => {
  const { privateKey } = generateKeyPairSync(kind, options);
  const parameters = toPem('EC PARAMETERS', Buffer.from('06082a8648ce3d030107', 'hex'));
  for (const type of types) {
    const text = privateKey.export({ type, format: 'pem' });
    for (const content of [text, parameters + text, pem(leaf) + text, privateKey.export({ type, format: 'der' })]) {
      expect(parsePrivateKey(Buffer.from(content), 'tls.key').equals(privateKey)).toBe(true);
    }
  }
});

const locked = { cipher: 'aes-256-cbc', passphrase: 'test' };
test.each([
  [parsePrivateKey, leaf.key.export({ type: 'pkcs8', format: 'pem', ...locked }), 'holds an encrypted private key'],
  [parsePrivateKey, leaf.key.export({ type: 'pkcs8', format: 'der', ...locked }), 'holds an encrypted private key'],
  [parsePrivateKey, leaf.key.export({ type: 'sec1', format: 'pem', ...locked }), 'holds an encrypted private key'],
  [parsePrivateKey, pem(leaf), 'holds a certificate'],
  [parsePrivateKey, leaf.certificate.x509.publicKey.export({ type: 'spki', format: 'der' }), 'holds a public key'],
  [parsePrivateKey, toPem('PRIVATE KEY', Buffer.from('nonsense')), 'holds a damaged private key'],
  [parseCertificates, toPem('CERTIFICATE REQUEST', Buffer.from('request')), 'holds a certificate request (CSR)'],
  [parseCertificates, keyPem(leaf), 'holds a private key'],
  [parseCertificates, crl, 'holds a revocation list'],
  [parseCertificates, ' \n', 'is empty'],
  [parseCertificates, pem(leaf).slice(0, 300), 'is cut off'],
  [parseCertificates, pem(leaf).slice(300), 'is cut off'],
  [parseCertificates, leaf.certificate.x509.raw.subarray(0, 300), 'is cut off'],
  [parseCertificates, '<html>404</html>', 'is neither PEM nor DER'],
])('the wrong content is named for what it is: case %#', (parse, content, problem) => {
  const error = attempt(() => parse(Buffer.from(content), 'the-file'));
  expect(error).toMatchObject({ code: 'FILE_INVALID', problem: expect.stringContaining(`the-file ${problem}`) });
  expect(error.message).not.toContain(keyPem(leaf).split('\n')[2]);
});

test('a folder, a device and a file past the limit are refused unread', () => {
  const folder = scratch({ big: Buffer.alloc(MIB + 1) });
  expect(() => readSmallFile(folder)).toThrow('is a folder');
  expect(() => readSmallFile('/dev/zero')).toThrow('is a device or a pipe');
  expect(() => readSmallFile(join(folder, 'big'))).toThrow('the limit is 1 MiB');
  expect(() => fingerprintsIn(pem(ca).repeat(257))).toThrow('more than 256 objects');
});

test('no cut inside a bundle passes for a shorter bundle', () => {
  const whole = pem(ca, leaf).trimEnd();
  for (let length = pem(ca).length + 1; length < whole.length; length++) {
    expect(() => fingerprintsIn(whole.slice(0, length))).toThrow('is cut off');
  }
});

test('a megabyte of any repeated fragment is refused', () => {
  for (const fragment of ['-----BEGIN ', '-----BEGIN A-----', '-', '\r', ' ', 'A', '=', '0\0', '\0', '\\']) {
    expect(() => fingerprintsIn(`x${fragment.repeat(MIB / fragment.length)}x`)).toThrow(HandfastError);
  }
});

test('no damage to a file makes a parser throw anything but a HandfastError', () => {
  const samples = [pem(leaf, ca), keyPem(leaf), crl].flatMap((text) => [
    Buffer.from(text),
    blocksIn(Buffer.from(text), '')[0].der,
  ]);
  const damaged = fc
    .tuple(fc.constantFrom(...samples), fc.nat(), fc.nat(4), fc.uint8Array({ maxLength: 4 }))
    .map(([sample, at, removed, added]) => {
      return Buffer.concat([
        sample.subarray(0, at % sample.length),
        added,
        sample.subarray((at % sample.length) + removed),
      ]);
    });
  fc.assert(
    fc.property(
      fc.oneof(
        damaged,
        fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      ),
      (bytes) => {
        for (const parse of [parseCertificates, parsePrivateKey, parseRevocationLists])
          attempt(() => parse(bytes, 'file'));
      },
    ),
    seeded,
  );
});
