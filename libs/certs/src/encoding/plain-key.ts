import { createECDH } from 'node:crypto';
import { toPem } from '@handfast/identity';

/** A P-256 key in PKCS #8 is these bytes around its secret half, and then its public half. */
const BEFORE = Buffer.from('308187020100301306072a8648ce3d020106082a8648ce3d030107046d306b0201010420', 'hex');
const BETWEEN = Buffer.from('a144034200', 'hex');
const SECRET_BYTES = 32;

/**
 * Whether a key file is, to the byte, what the CA writes for the secret in it. OpenSSL compares only the public half
 * with a certificate, so damage to the other shows no sooner than in a handshake.
 */
export function isPlainKey(file: Buffer): boolean {
  const text = file.toString('latin1');
  const der = Buffer.from(text.slice(text.indexOf('\n')), 'base64');
  const secret = der.subarray(BEFORE.length, BEFORE.length + SECRET_BYTES);
  try {
    const derived = createECDH('prime256v1');
    derived.setPrivateKey(secret);
    return text === toPem('PRIVATE KEY', Buffer.concat([BEFORE, secret, BETWEEN, derived.getPublicKey()]));
  } catch {
    // The curve has no such secret.
    return false;
  }
}
