import { createCipheriv, createDecipheriv, createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { HandfastError } from '@handfast/base';

/** Authenticated encryption. What was sealed under one name must not open under another. */
export interface Sealer {
  seal(name: string, text: string): Promise<string>;
  unseal(name: string, sealed: string): Promise<string>;
}

const CIPHER = 'aes-256-gcm';

/** Seals as `v1.<nonce>.<ciphertext>.<tag>` with the first key, and opens with any of them. */
export function keySealer(encodedKeys: readonly string[]): Sealer {
  const keys = encodedKeys.map(parseKey);
  const [current = parseKey('')] = keys;
  return {
    async seal(name, text) {
      const nonce = randomBytes(12);
      const cipher = createCipheriv(CIPHER, current, nonce).setAAD(Buffer.from(`v1.${name}`));
      const ciphertext = Buffer.concat([cipher.update(text), cipher.final()]);
      return ['v1', ...[nonce, ciphertext, cipher.getAuthTag()].map((part) => part.toString('base64url'))].join('.');
    },
    async unseal(name, sealed) {
      for (const key of keys) {
        const text = open(key, name, sealed);
        if (text !== undefined) return text;
      }
      throw new HandfastError(
        'ACME_STORE',
        `The ACME state in ${name} was changed, or was sealed with a key that this process does not have`,
        'Give every replica the same keys, and keep an old key in the list for a day.',
      );
    },
  };
}

function open(key: KeyObject, name: string, sealed: string): string | undefined {
  const [version, nonce = '', ciphertext = '', tag = ''] = sealed.split('.');
  try {
    const decipher = createDecipheriv(CIPHER, key, Buffer.from(nonce, 'base64url'), { authTagLength: 16 });
    decipher.setAAD(Buffer.from(`${version}.${name}`)).setAuthTag(Buffer.from(tag, 'base64url'));
    return Buffer.concat([decipher.update(ciphertext, 'base64url'), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}

function parseKey(encoded: string): KeyObject {
  if (typeof encoded === 'string' && /^[\w+/-]{43}=?$/.test(encoded.trim()))
    return createSecretKey(encoded.trim(), 'base64');
  throw new HandfastError(
    'ACME_SETTINGS',
    'A key that seals the ACME state must be 32 random bytes in base64',
    'Make one with: openssl rand -base64 32',
  );
}
