import { constants, createHmac, createPublicKey, verify } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { afterAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { decodeProtectedHeader, jwtVerify } from 'jose';
import {
  equalInConstantTime,
  formatKeyring,
  Keyring,
  nextKey,
  publicKeys,
  seal,
  secretKeys,
  sign,
  unseal,
} from './index.ts';

const ADDRESS = { name: 'address', alg: 'A256GCM' };
const SESSION = { name: 'session', alg: 'HS256' };
const RECEIPT = { name: 'receipt', alg: 'PS256' };
const keys = [ADDRESS, SESSION, RECEIPT].map(({ name, alg }) => nextKey([], name, alg, new Date(0)));
const [addressKey, sessionKey, receiptKey] = keys;
const clean = formatKeyring(keys);

const folder = mkdtempSync(join(tmpdir(), 'handfast-keyring-'));
const path = join(folder, 'orders.json');
afterAll(() => rmSync(folder, { recursive: true }));

function open(content = clean) {
  writeFileSync(path, content);
  return Keyring.open(path, [ADDRESS, SESSION, RECEIPT]);
}

test('any text comes back from sealing, and only for its own record', async () => {
  const keyring = await open();
  const property = fc.asyncProperty(fc.string({ unit: 'binary' }), async (text) => {
    const sealed = await seal(keyring, ADDRESS, 'order-1', text);
    expect(await unseal(keyring, ADDRESS, 'order-1', sealed)).toBe(text);
    await expect(unseal(keyring, ADDRESS, 'order-2', sealed)).rejects.toMatchObject({ code: 'DECRYPTION_FAILED' });
  });
  await fc.assert(property, { seed: 1, numRuns: 30, examples: [['\uFEFFmarked']] });
});

test('rewriting the header does not move a sealed value to another record', async () => {
  const keyring = await open();
  const sealed = await seal(keyring, ADDRESS, 'order-1', '1 High Street');
  const header = Buffer.from(JSON.stringify({ ...decodeProtectedHeader(sealed), sub: 'order-2' }));
  const moved = sealed.split('.').with(0, header.toString('base64url')).join('.');
  await expect(unseal(keyring, ADDRESS, 'order-2', moved)).rejects.toMatchObject({ code: 'DECRYPTION_FAILED' });
});

test('a new key waits for its time, and old data still opens afterwards', async () => {
  const keyring = await open();
  const old = await seal(keyring, ADDRESS, 'order-1', '1 High Street');
  const rotate = (firstUse) => {
    writeFileSync(path, formatKeyring([nextKey(keys, 'address', 'A256GCM', firstUse), ...keys]));
    return keyring.reload();
  };

  await rotate(new Date(Date.now() + 600_000));
  expect(keyring.current(ADDRESS).kid).toBe('address-1');
  await rotate(new Date());
  expect(decodeProtectedHeader(await seal(keyring, ADDRESS, 'order-2', 'x')).kid).toBe('address-2');
  expect(await unseal(keyring, ADDRESS, 'order-1', old)).toBe('1 High Street');
});

test('a failed reload keeps the keys', async () => {
  const keyring = await open();
  writeFileSync(path, formatKeyring([sessionKey]));
  await expect(keyring.reload()).rejects.toThrow('holds no address key');
  expect(keyring.current(ADDRESS).kid).toBe('address-1');
});

test('signatures are plain HMAC-SHA-256 and RSA-PSS, and only public parts are published', async () => {
  const keyring = await open();
  const split = (jwt) => [jwt.slice(0, jwt.lastIndexOf('.')), jwt.slice(jwt.lastIndexOf('.') + 1)];

  const session = await sign(keyring, SESSION, 'JWT', { sub: 'a' });
  const hmac = createHmac('sha256', Buffer.from(sessionKey.k, 'base64url'));
  expect(hmac.update(split(session)[0]).digest('base64url')).toBe(split(session)[1]);
  expect((await jwtVerify(session, secretKeys(keyring, SESSION))).payload.sub).toBe('a');

  const [jwk] = publicKeys(keyring, RECEIPT).keys;
  expect(Object.keys(jwk).toSorted()).toEqual(['alg', 'e', 'kid', 'kty', 'n', 'use']);
  const [signed, signature] = split(await sign(keyring, RECEIPT, 'receipt+jwt', {}));
  const key = {
    key: createPublicKey({ key: jwk, format: 'jwk' }),
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: 32,
  };
  expect(verify('sha256', Buffer.from(signed), key, Buffer.from(signature, 'base64url'))).toBe(true);
});

test.each([
  ['a byte-order mark and CRLF', `\uFEFF${clean.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
  ['unmarked UTF-16', Buffer.from(clean, 'utf16le')],
])('a keyring saved with %s is the same keyring', async (_, content) => {
  const sealed = await seal(await open(), ADDRESS, 'order-1', 'here');
  expect(await unseal(await open(content), ADDRESS, 'order-1', sealed)).toBe('here');
});

test.each([
  ['is not JSON', clean.replace(`"${addressKey.k}"`, addressKey.k)],
  ['is not JSON', ''],
  ['is not a keyring', 'null'],
  ['of format 2', clean.replace('"version": 1', '"version": 2')],
  ['one kid twice', formatKeyring([...keys, addressKey])],
  ['without a valid kid, alg or nbf', formatKeyring([{ ...addressKey, alg: 'none' }])],
  ['damaged or weak key, address-1', formatKeyring([{ ...addressKey, k: addressKey.k.slice(0, 22) }])],
  ['damaged or weak key, receipt-1', formatKeyring([{ ...receiptKey, d: undefined }])],
])('a bad keyring is refused with "%s", quoting no key', async (message, content) => {
  const error = await open(content).catch((thrown) => thrown);
  expect(error.message).toContain(message);
  expect(inspect(error, { depth: null })).not.toContain(addressKey.k.slice(0, 6));
});

test('keys show nothing when they are logged', async () => {
  const keyring = await open();
  const held = [keyring, keyring.current(ADDRESS), keyring.current(RECEIPT)];
  const shown = inspect(held, { depth: null, showHidden: true }) + JSON.stringify(held);
  for (const secret of [addressKey.k, receiptKey.d]) expect(shown).not.toContain(secret);
  expect(keyring.current(ADDRESS).secret.extractable).toBe(false);
});

test('constant-time comparison agrees with ===', () => {
  const texts = ['', 'a', 'ab', 'a\0', '\uD800', '\uD801'];
  for (const a of texts) for (const b of texts) expect(equalInConstantTime(a, b)).toBe(a === b);
});
