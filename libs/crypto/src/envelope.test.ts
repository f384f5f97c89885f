import { constants, createDecipheriv, generateKeyPairSync, privateDecrypt } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { decryptWith, encryptTo } from './envelope.ts';

const rsa = (modulusLength = 2048) => generateKeyPairSync('rsa', { modulusLength });
const { publicKey, privateKey } = rsa();
const secret = Buffer.from('the root key');

test('the private key opens what was encrypted to its public key, also after line wrapping', async () => {
  const jwe = await encryptTo(publicKey, secret);
  expect((await decryptWith(privateKey, jwe)).toString()).toBe('the root key');
  expect((await decryptWith(privateKey, `\uFEFF${jwe.replaceAll(/.{64}/g, '$&\r\n')}\n`)).equals(secret)).toBe(true);
});

test('the result is RFC 7516: plain RSA-OAEP and AES-GCM open it', async () => {
  const parts = (await encryptTo(publicKey, secret)).split('.');
  const [header, wrapped, iv, ciphertext, tag] = parts.map((part) => Buffer.from(part, 'base64url'));
  expect(JSON.parse(header.toString())).toEqual({ alg: 'RSA-OAEP-256', enc: 'A256GCM' });

  const key = privateDecrypt(
    { key: privateKey, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256' },
    wrapped,
  );
  const aes = createDecipheriv('aes-256-gcm', key, iv).setAAD(Buffer.from(parts[0])).setAuthTag(tag);
  expect(Buffer.concat([aes.update(ciphertext), aes.final()]).toString()).toBe('the root key');
});

test('another key, a change to any part and a cut-off copy all fail alike', async () => {
  const jwe = await encryptTo(publicKey, secret);
  const parts = jwe.split('.');
  const changed = parts.map((part, at) => parts.with(at, (part[0] === 'A' ? 'B' : 'A') + part.slice(1)).join('.'));

  await expect(decryptWith(rsa().privateKey, jwe)).rejects.toMatchObject({ code: 'DECRYPTION_FAILED' });
  for (const broken of [...changed, jwe.slice(0, -6), '']) {
    await expect(decryptWith(privateKey, broken)).rejects.toMatchObject({ code: 'DECRYPTION_FAILED' });
  }
});

test.each([
  ['1024-bit RSA public', rsa(1024).publicKey],
  ['EC public', generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey],
  ['2048-bit RSA private', privateKey],
])('a %s key is refused by name', async (name, key) => {
  await expect(encryptTo(key, secret)).rejects.toThrow(`not this ${name} key`);
});
