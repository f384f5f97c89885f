import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { describeTime } from '@handfast/base';
import forge from 'node-forge';
import { AcmeFault, misbehaved } from '../faults/faults.ts';

export interface Issued {
  /** PEM, leaf first. */
  chain: string;
  key: string;
  serial: string;
  notBefore: number;
  notAfter: number;
  obtainedAt: number;
  /** Its name in ARI requests and in `replaces`. */
  id?: string;
  revoked?: boolean;
}

const AUTHORITY_KEY_IDENTIFIER = '2.5.29.35';

/** Checks what the CA sent, so that only a certificate that can be served ever replaces the last good one. */
export function acceptChain(pem: unknown, key: string, domains: readonly string[], now: number): Issued {
  const chain = readChain(pem);
  const [leaf] = chain;
  if (!leaf) throw misbehaved('it holds no certificate');
  if (!leaf.checkPrivateKey(createPrivateKey(key))) throw misbehaved('the certificate is for another key');
  const names = leaf.subjectAltName?.toLowerCase().split(', ') ?? [];
  const missing = domains.filter((domain) => !names.includes(`dns:${domain}`));
  if (missing.length > 0) throw misbehaved(`the certificate lacks ${missing.join(', ')}`);
  if (!chain.slice(1).every((issuer, index) => chain[index]?.verify(issuer.publicKey))) {
    throw misbehaved('the certificates do not form a chain');
  }
  const notAfter = Date.parse(leaf.validTo);
  if (!(notAfter > now)) {
    throw new AcmeFault(
      'CERT_EXPIRED',
      `The new certificate ends at ${describeTime(notAfter)}, and this clock reads ${describeTime(now)}`,
      "Set this machine's clock.",
    );
  }
  const cert = chain.join('');
  createSecureContext({ cert, key });
  const notBefore = Date.parse(leaf.validFrom);
  return { chain: cert, key, serial: leaf.serialNumber, notBefore, notAfter, obtainedAt: now, id: renewalId(leaf) };
}

/** RFC 9773, section 4.1: the issuer's key identifier and the serial number, as the certificate encodes them. */
export function renewalId(leaf: X509Certificate): string | undefined {
  const { asn1 } = forge;
  const fields = children(children(asn1.fromDer(leaf.raw.toString('binary')))[0]);
  const serial = fields.find((field) => field.tagClass === asn1.Class.UNIVERSAL)?.value;
  const extension = children(children(tagged(fields, 3))[0])
    .map(children)
    .find(([oid]) => oid?.value === asn1.oidToDer(AUTHORITY_KEY_IDENTIFIER).getBytes())
    ?.at(-1)?.value;
  const issuer = typeof extension === 'string' ? tagged(children(asn1.fromDer(extension)), 0)?.value : undefined;
  if (typeof issuer !== 'string' || typeof serial !== 'string') return undefined;
  return [issuer, serial].map((bytes) => Buffer.from(bytes, 'binary').toString('base64url')).join('.');
}

function readChain(pem: unknown): X509Certificate[] {
  // RFC 8555, section 11.4: a file with anything else in it could slip in a key of the CA's choosing.
  if (typeof pem !== 'string' || /-----BEGIN(?! CERTIFICATE-----)/.test(pem)) {
    throw misbehaved('it holds something other than certificates');
  }
  try {
    return pem
      .split(/(?=-----BEGIN)/)
      .flatMap((block) => (block.startsWith('-----BEGIN') ? new X509Certificate(block) : []));
  } catch {
    throw misbehaved('a certificate is damaged');
  }
}

function children(node: forge.asn1.Asn1 | undefined): forge.asn1.Asn1[] {
  return Array.isArray(node?.value) ? node.value : [];
}

function tagged(nodes: forge.asn1.Asn1[], tag: number): forge.asn1.Asn1 | undefined {
  return nodes.find((node) => node.tagClass === forge.asn1.Class.CONTEXT_SPECIFIC && Number(node.type) === tag);
}
