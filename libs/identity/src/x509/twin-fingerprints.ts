import { createHash } from 'node:crypto';
import type { Certificate } from './certificate.ts';
import { hexOf, required, sequenceIn, TAG } from './der.ts';

const ECDSA = '2a8648ce3d04';
/** The orders of P-256, P-384 and P-521. A certificate does not say which curve its issuer's key is on. */
const ORDERS = [
  0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
];

const known = new WeakMap<Certificate, readonly string[]>();

/**
 * Every fingerprint that this certificate may go by. Anyone can turn an ECDSA signature (r, s) into (r, n − s), which
 * is just as valid, so a deny list that knew only one spelling could be walked around.
 */
export function fingerprintsOf(certificate: Certificate): readonly string[] {
  let fingerprints = known.get(certificate);
  if (!fingerprints) {
    const digests = twinsOf(certificate.x509.raw).map((der) => createHash('sha256').update(der).digest('hex'));
    fingerprints = [certificate.fingerprint, ...digests.map((hex) => hex.toUpperCase().replace(/..(?!$)/g, '$&:'))];
    known.set(certificate, fingerprints);
  }
  return fingerprints;
}

/** The certificate with its signature's twin, for each curve. All but one of them are nonsense, and match nothing. */
export function twinsOf(der: Buffer): Buffer[] {
  try {
    const [body, algorithm, signature] = sequenceIn(der);
    if (!body || !algorithm?.content.toString('hex').startsWith(ECDSA, 4)) return [];
    const [r, s] = sequenceIn(required(signature, TAG.bitString).content.subarray(1));
    const value = BigInt(`0x${hexOf(s)}`);
    return ORDERS.filter((order) => order > value).map((order) => {
      const twin = wrap(TAG.sequence, required(r, TAG.integer).whole, integer(order - value));
      return wrap(TAG.sequence, body.whole, algorithm.whole, wrap(TAG.bitString, Buffer.of(0), twin));
    });
  } catch {
    // Nobody checks the signature on a root, so it may be anything.
    return [];
  }
}

function integer(value: bigint): Buffer {
  const bytes = bytesOf(value);
  return wrap(TAG.integer, Buffer.alloc((bytes[0] ?? 0) >> 7), bytes);
}

function wrap(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const length = bytesOf(content.length);
  return Buffer.concat([Buffer.from(content.length < 0x80 ? [tag] : [tag, 0x80 + length.length]), length, content]);
}

function bytesOf(value: bigint | number): Buffer {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 1 ? `0${hex}` : hex, 'hex');
}
