import { createHash, createHmac, type KeyObject, randomBytes } from 'node:crypto';
import { HandfastError } from '@handfast/base';
import type { Certificate } from '@handfast/identity';
import forge from 'node-forge';
import {
  type Asn1,
  bmpString,
  decode,
  encode,
  integer,
  nothing,
  octets,
  oid,
  sequence,
  sequenceOf,
  set,
  tagged,
} from './asn1.ts';

export interface Pkcs12Content {
  readonly name: string;
  readonly key: KeyObject;
  readonly chain: readonly Certificate[];
  /** Marked so that Java can use the file as its trust store too. */
  readonly roots: readonly Certificate[];
}

const ITERATIONS = 10_000;
const MAC_KEY = 3;
const OID = {
  data: '1.2.840.113549.1.7.1',
  shroudedKeyBag: '1.2.840.113549.1.12.10.1.2',
  certificateBag: '1.2.840.113549.1.12.10.1.3',
  x509: '1.2.840.113549.1.9.22.1',
  friendlyName: '1.2.840.113549.1.9.20',
  localKeyId: '1.2.840.113549.1.9.21',
  javaTrusted: '2.16.840.1.113894.746875.1.1',
  anyUsage: '2.5.29.37.0',
  sha256: '2.16.840.1.101.3.4.2.1',
};

/** An RFC 7292 archive: the key under PBES2 with AES-256, and HMAC-SHA-256 over the whole. */
export function createPkcs12({ name, key, chain, roots }: Pkcs12Content, password: string): Buffer {
  if (!/^[\x20-\x7e]+$/.test(password)) {
    const problem = 'The password is empty, or is not plain ASCII on one line';
    throw new HandfastError('BAD_PASSWORD', problem, 'Choose another: Java and some browsers cannot open such a file.');
  }
  const keyInfo = decode(key.export({ type: 'pkcs8', format: 'der' }));
  const options = { algorithm: 'aes256', count: ITERATIONS, saltSize: 16, prfAlgorithm: 'sha256' } as const;
  const link = [named(name), attribute(OID.localKeyId, octets(createHash('sha256').update(name).digest()))];
  const keyBag = sequence(
    oid(OID.shroudedKeyBag),
    tagged(0, [forge.pki.encryptPrivateKeyInfo(keyInfo, password, options)]),
    set(...link),
  );
  const certificateBags = [
    ...chain.map((certificate, index) => certificateBag(certificate, index === 0 ? link : [])),
    ...roots.map((root, index) =>
      certificateBag(root, [named(`root-${index + 1}`), attribute(OID.javaTrusted, oid(OID.anyUsage))]),
    ),
  ];
  const safes = encode(sequence(data(encode(sequenceOf(certificateBags))), data(encode(sequence(keyBag)))));
  return encode(sequence(integer(3), data(safes), macOf(safes, password)));
}

const data = (content: Buffer) => sequence(oid(OID.data), tagged(0, [octets(content)]));
const attribute = (id: string, value: Asn1) => sequence(oid(id), set(value));
const named = (name: string) => attribute(OID.friendlyName, bmpString(name));

function certificateBag({ x509 }: Certificate, attributes: Asn1[]): Asn1 {
  const value = tagged(0, [sequence(oid(OID.x509), tagged(0, [octets(x509.raw)]))]);
  return sequence(oid(OID.certificateBag), value, ...(attributes.length > 0 ? [set(...attributes)] : []));
}

function macOf(safes: Buffer, password: string): Asn1 {
  const salt = randomBytes(16);
  const derived = forge.pkcs12.generateKey(
    password,
    forge.util.createBuffer(salt.toString('binary')),
    MAC_KEY,
    ITERATIONS,
    32,
    forge.md.sha256.create(),
  );
  const mac = createHmac('sha256', Buffer.from(derived.getBytes(), 'binary')).update(safes).digest();
  return sequence(sequence(sequence(oid(OID.sha256), nothing()), octets(mac)), octets(salt), integer(ITERATIONS));
}
