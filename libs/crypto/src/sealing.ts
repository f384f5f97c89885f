import { CompactEncrypt, compactDecrypt, type JWEHeaderParameters } from 'jose';
import { CryptoError } from './crypto-error.ts';
import type { Keyring, Purpose } from './keyring.ts';

/** Encrypts text as a compact JWE that opens only for `subject`, so that it cannot be moved to another record. */
export async function seal(
  keyring: Keyring,
  purpose: Purpose<'A256GCM'>,
  subject: string,
  text: string,
): Promise<string> {
  const { kid, secret } = keyring.current(purpose);
  return new CompactEncrypt(Buffer.from(text))
    .setProtectedHeader({ alg: 'dir', enc: purpose.alg, kid, sub: subject })
    .encrypt(secret);
}

export async function unseal(
  keyring: Keyring,
  purpose: Purpose<'A256GCM'>,
  subject: string,
  jwe: string,
): Promise<string> {
  const keyFor = ({ kid }: JWEHeaderParameters) => {
    const key = keyring.find(purpose, kid);
    if (!key) throw new RangeError('unknown key');
    return key.secret;
  };
  const only = { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: [purpose.alg] };
  const opened = await compactDecrypt(jwe, keyFor, only).catch(() => undefined);

  // GCM has authenticated the header, and with it the subject.
  if (opened?.protectedHeader.sub === subject) return Buffer.from(opened.plaintext).toString();
  throw new CryptoError(
    'DECRYPTION_FAILED',
    `The ${purpose.name} of ${subject} was changed, belongs to another record, or needs a key that is not in the keyring.`,
    'Check that the keyring is the one that goes with this data.',
  );
}
