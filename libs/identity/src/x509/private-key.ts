import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { Certificate } from './certificate.ts';
import { blocksIn, damaged, wrongContent } from './pem.ts';

const ENCODINGS = new Map<string, 'pkcs8' | 'sec1' | 'pkcs1'>([
  ['PRIVATE KEY', 'pkcs8'],
  ['EC PRIVATE KEY', 'sec1'],
  ['RSA PRIVATE KEY', 'pkcs1'],
]);

/** The first unencrypted private key in a file. */
export function parsePrivateKey(bytes: Buffer, name: string): KeyObject {
  const blocks = blocksIn(bytes, name);
  const block = blocks.find(({ label }) => ENCODINGS.has(label));
  if (!block) throw wrongContent(name, blocks, 'an unencrypted private key');
  try {
    return createPrivateKey({ key: block.der, format: 'der', type: ENCODINGS.get(block.label) });
  } catch {
    throw damaged(name, 'private key');
  }
}

export function isKeyOf(key: KeyObject, { keyType, x509 }: Certificate): boolean {
  return keyType === key.asymmetricKeyType && x509.checkPrivateKey(key);
}
