import type { KeyObject } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { CryptoError } from './crypto-error.ts';

const HEADER = { alg: 'RSA-OAEP-256', enc: 'A256GCM' };
const MIN_BITS = 2048;

/** Encrypts to the holder of an RSA key, as a compact JWE. Anyone can do so: it proves nothing about the sender. */
export async function encryptTo(publicKey: KeyObject, bytes: Uint8Array): Promise<string> {
  requireRsa(publicKey, 'public');
  return new CompactEncrypt(bytes).setProtectedHeader(HEADER).encrypt(publicKey);
}

/** Opens what `encryptTo` made. The result is the only copy, so the caller can zero it. */
export async function decryptWith(privateKey: KeyObject, jwe: string): Promise<Buffer> {
  requireRsa(privateKey, 'private');
  try {
    // Mail programs and editors wrap long lines, and a JWE holds no white space of its own.
    const { plaintext } = await compactDecrypt(jwe.replaceAll(/\s/g, ''), privateKey, {
      keyManagementAlgorithms: [HEADER.alg],
      contentEncryptionAlgorithms: [HEADER.enc],
    });
    return Buffer.from(plaintext.buffer, plaintext.byteOffset, plaintext.byteLength);
  } catch {
    throw new CryptoError(
      'DECRYPTION_FAILED',
      'The data was encrypted to another key, or has been changed or cut off.',
      'Use the private key that matches the public key it was made with, and an intact copy.',
    );
  }
}

function requireRsa(key: KeyObject, type: 'public' | 'private'): void {
  const bits = key.asymmetricKeyDetails?.modulusLength;
  if (key.type === type && key.asymmetricKeyType === 'rsa' && bits && bits >= MIN_BITS) return;
  const found = [bits && `${bits}-bit`, key.asymmetricKeyType?.toUpperCase(), key.type].filter(Boolean).join(' ');
  throw new CryptoError(
    'KEY_UNSUITABLE',
    `An RSA ${type} key of ${MIN_BITS} bits or more is needed, not this ${found} key.`,
    'To make a pair: openssl genrsa -out backup.key 3072 && openssl rsa -in backup.key -pubout -out backup.pub',
  );
}
