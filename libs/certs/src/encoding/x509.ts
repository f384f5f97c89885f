// forge's X.509 code knows only RSA. So forge encodes the parts, and node:crypto makes the P-256 keys and signs.
import { createHash, createPublicKey, generateKeyPairSync, type KeyObject, randomBytes, sign } from 'node:crypto';
import { isIP } from 'node:net';
import { type Certificate, certificateFrom, toPem } from '@handfast/identity';
import forge from 'node-forge';
import { type Asn1, bits, decode, encode, integer, octets, oid, sequence, sequenceOf, tagged, time } from './asn1.ts';

export interface KeyAndCertificate {
  readonly key: KeyObject;
  readonly certificate: Certificate;
}

export interface Template {
  readonly name: string;
  readonly notBefore: number;
  readonly notAfter: number;
  /** Makes a CA, which may have `pathLength` more below it. */
  readonly ca?: { readonly pathLength: number; readonly loopbackOnly?: boolean };
  readonly uris?: readonly string[];
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[];
  readonly usages?: readonly ('serverAuth' | 'clientAuth')[];
  /** Further extensions, each with its value in DER. */
  readonly extensions?: readonly { readonly id: string; readonly critical: boolean; readonly der: Buffer }[];
}

export interface ListTemplate {
  readonly number: bigint;
  readonly thisUpdate: number;
  readonly nextUpdate: number;
  readonly revoked: readonly { readonly serial: string; readonly revokedAt: number }[];
}

/** What forge does and its type definitions leave out. */
const pki = forge.pki as typeof forge.pki & {
  distinguishedNameToAsn1(name: forge.pki.Certificate['subject']): Asn1;
  certificateExtensionToAsn1(extension: object): Asn1;
};

const ECDSA_WITH_SHA256 = '1.2.840.10045.4.3.2';
/** How a P-256 public key is written, up to its two coordinates. */
const P256_KEY_START = Buffer.from('3059301306072a8648ce3d020106082a8648ce3d03010703420004', 'hex');
const P256_KEY_BYTES = P256_KEY_START.length + 64;
/** The tag and length in front of a certificate of less than 64 KiB. */
const HEADER_BYTES = 4;
const NAME_KIND = { dns: 2, uri: 6, ip: 7 };
const LOOPBACK_SUBTREES = [
  tagged(NAME_KIND.dns, Buffer.from('localhost')),
  tagged(NAME_KIND.ip, Buffer.from([127, 0, 0, 0, 255, 0, 0, 0])),
  tagged(NAME_KIND.ip, Buffer.concat([Buffer.alloc(15), Buffer.of(1), Buffer.alloc(16, 0xff)])),
];

export function newKey(): KeyObject {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
}

export function keyToPem(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** Without an issuer, the certificate signs itself. The signing key has to be an EC key. */
export function createCertificate(template: Template, issuer?: KeyAndCertificate, key = newKey()): KeyAndCertificate {
  // The top bit is clear and the next is set, so every serial number is positive and 16 bytes long.
  const serial = (BigInt(`0x${randomBytes(16).toString('hex')}`) >> 2n) | (1n << 126n);
  const body = bodyOf(template, serial, publicKeyOf(key), issuer);
  return { key, certificate: certificateFrom(signed(body, issuer?.key ?? key), 'the new certificate') };
}

/** Whether all that a certificate says is, to the byte, what `createCertificate` writes for a P-256 key. */
export function isMadeFrom({ x509, serial }: Certificate, template: Template, issuer: KeyAndCertificate): boolean {
  const { raw } = x509;
  const keyAt = raw.indexOf(P256_KEY_START);
  if (keyAt < 0) return false;
  const publicKey = raw.subarray(keyAt, keyAt + P256_KEY_BYTES);
  const body = encode(bodyOf(template, BigInt(`0x${serial}`), publicKey, issuer));
  return raw.subarray(HEADER_BYTES, HEADER_BYTES + body.length).equals(body);
}

export function createRevocationList(template: ListTemplate, issuer: KeyAndCertificate): string {
  const entries = template.revoked.map(({ serial, revokedAt }) =>
    sequence(integer(BigInt(`0x${serial}`)), time(revokedAt)),
  );
  const body = sequence(
    integer(1),
    sequence(oid(ECDSA_WITH_SHA256)),
    decode(issuer.certificate.subject),
    time(template.thisUpdate),
    time(template.nextUpdate),
    ...(entries.length > 0 ? [sequenceOf(entries)] : []),
    tagged(0, [
      extensionsOf([authorityKeyId(publicKeyOf(issuer.key)), { id: '2.5.29.20', value: integer(template.number) }]),
    ]),
  );
  return toPem('X509 CRL', signed(body, issuer.key));
}

function bodyOf(template: Template, serial: bigint, publicKey: Buffer, issuer: KeyAndCertificate | undefined): Asn1 {
  const subject = nameOf(template.name);
  return sequence(
    tagged(0, [integer(2)]),
    integer(serial),
    sequence(oid(ECDSA_WITH_SHA256)),
    issuer ? decode(issuer.certificate.subject) : subject,
    sequence(time(template.notBefore), time(template.notAfter)),
    subject,
    decode(publicKey),
    tagged(3, [extensionsOf(certificateExtensions(template, publicKey, issuer ? publicKeyOf(issuer.key) : publicKey))]),
  );
}

function certificateExtensions(template: Template, publicKey: Buffer, issuerKey: Buffer): object[] {
  const { ca, uris = [], hosts = [], usages = [], extensions = [] } = template;
  const altNames = [...uris.map((value) => ({ type: NAME_KIND.uri, value })), ...hosts.map(altNameOf)];
  return [
    { name: 'basicConstraints', critical: true, cA: ca !== undefined, ...(ca && { pathLenConstraint: ca.pathLength }) },
    { name: 'keyUsage', critical: true, ...(ca ? { keyCertSign: true, cRLSign: true } : { digitalSignature: true }) },
    usages.length > 0 && { name: 'extKeyUsage', ...Object.fromEntries(usages.map((usage) => [usage, true])) },
    altNames.length > 0 && { name: 'subjectAltName', altNames },
    ca?.loopbackOnly === true && {
      id: '2.5.29.30',
      critical: true,
      value: sequence(
        tagged(
          0,
          LOOPBACK_SUBTREES.map((name) => sequence(name)),
        ),
      ),
    },
    { id: '2.5.29.14', value: octets(keyId(publicKey)) },
    authorityKeyId(issuerKey),
    ...extensions.map(({ id, critical, der }) => ({ id, critical, value: der.toString('binary') })),
  ].filter((extension) => extension !== false);
}

function altNameOf(host: string): object {
  if (!isIP(host)) return { type: NAME_KIND.dns, value: host };
  // forge misreads an IPv6 address that ends in dotted form. The URL parser rewrites those as plain hex.
  return { type: NAME_KIND.ip, ip: isIP(host) === 6 ? new URL(`http://[${host}]`).hostname.slice(1, -1) : host };
}

function extensionsOf(extensions: object[]): Asn1 {
  const draft = pki.createCertificate();
  draft.setExtensions(extensions);
  return sequenceOf(extensions.map((extension) => pki.certificateExtensionToAsn1(extension)));
}

function nameOf(commonName: string): Asn1 {
  const draft = pki.createCertificate();
  // forge's types call this field a class, but it holds a string type.
  const valueTagClass = forge.asn1.Type.UTF8 as number;
  draft.setSubject([
    { name: 'organizationName', value: 'Handfast', valueTagClass },
    { name: 'commonName', value: commonName.slice(0, 64), valueTagClass },
  ]);
  return pki.distinguishedNameToAsn1(draft.subject);
}

/** OpenSSL 3.0 takes longer to export a key than to sign with it, and each certificate asks for its issuer's. */
const publicKeys = new WeakMap<KeyObject, Buffer>();

function publicKeyOf(key: KeyObject): Buffer {
  const der = publicKeys.get(key) ?? createPublicKey(key).export({ type: 'spki', format: 'der' });
  publicKeys.set(key, der);
  return der;
}

const keyId = (publicKey: Buffer) => createHash('sha256').update(publicKey).digest().subarray(0, 20);
const authorityKeyId = (publicKey: Buffer) => ({ id: '2.5.29.35', value: sequence(tagged(0, keyId(publicKey))) });

function signed(body: Asn1, key: KeyObject): Buffer {
  return encode(sequence(body, sequence(oid(ECDSA_WITH_SHA256)), bits(sign('sha256', encode(body), key))));
}
