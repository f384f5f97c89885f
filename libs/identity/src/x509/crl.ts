import { constants, verify } from 'node:crypto';
import { MIB } from '@handfast/base';
import type { Certificate } from './certificate.ts';
import {
  childrenOf,
  type Element,
  elementsOf,
  extensionsIn,
  hexOf,
  isTime,
  oidOf,
  required,
  sequenceIn,
  TAG,
  timeOf,
} from './der.ts';
import { blocksIn, damaged, wrongContent } from './pem.ts';

export const MAX_CRL_BYTES = 8 * MIB;

/** A certificate revocation list as its file states it. It means nothing until `signerOf` finds its CA. */
export interface RevocationList {
  readonly issuer: Buffer;
  readonly number: bigint | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  /** When each serial number was revoked. */
  readonly revoked: ReadonlyMap<string, number>;
  readonly signed: Buffer;
  readonly signature: Buffer;
  readonly algorithm: Algorithm | undefined;
}

interface Algorithm {
  readonly hash: string | null;
  readonly padding?: number;
}

const CRL_NUMBER = '551d14';
const RSA_PSS = '2a864886f70d01010a';
const ALGORITHMS = new Map<string, Algorithm>([
  ['2a8648ce3d040302', { hash: 'sha256' }], // ECDSA
  ['2a8648ce3d040303', { hash: 'sha384' }],
  ['2a8648ce3d040304', { hash: 'sha512' }],
  ['2a864886f70d01010b', { hash: 'sha256' }], // RSA PKCS#1 v1.5
  ['2a864886f70d01010c', { hash: 'sha384' }],
  ['2a864886f70d01010d', { hash: 'sha512' }],
  ['2b6570', { hash: null }], // Ed25519
]);
const PSS_HASHES = new Map([
  ['608648016503040201', 'sha256'],
  ['608648016503040202', 'sha384'],
  ['608648016503040203', 'sha512'],
]);

export function parseRevocationLists(bytes: Buffer, name: string): RevocationList[] {
  const blocks = blocksIn(bytes, name);
  const lists = blocks.filter(({ label }) => label === 'X509 CRL');
  if (lists.length === 0) throw wrongContent(name, blocks, 'a revocation list');
  try {
    return lists.map(({ der }) => listFrom(der));
  } catch {
    throw damaged(name, 'revocation list');
  }
}

/** The fingerprint of the CA whose signature each list was last found to bear. */
const signers = new WeakMap<RevocationList, string>();

/** The CA among `cas` whose signature the list bears. */
export function signerOf(list: RevocationList, cas: readonly Certificate[]): Certificate | undefined {
  const signer = cas.find(
    (ca) =>
      ca.fingerprint === signers.get(list) ||
      (ca.isCa && ca.may.signCrls && ca.subject.equals(list.issuer) && isSignedBy(list, ca)),
  );
  if (signer) signers.set(list, signer.fingerprint);
  return signer;
}

function isSignedBy({ algorithm, signed, signature }: RevocationList, ca: Certificate): boolean {
  if (!algorithm) return false;
  try {
    return verify(algorithm.hash, signed, { key: ca.x509.publicKey, padding: algorithm.padding }, signature);
  } catch {
    // The algorithm does not suit this CA's kind of key.
    return false;
  }
}

function listFrom(der: Buffer): RevocationList {
  const [body, , signature] = sequenceIn(der);
  const fields = childrenOf(body);
  const [algorithm, issuer, thisUpdate, ...optional] = fields.slice(fields[0]?.tag === TAG.integer ? 1 : 0);
  const nextUpdate = optional.find(isTime);
  const entries = optional.find(({ tag }) => tag === TAG.sequence);
  const number = extensionsIn(optional.find(({ tag }) => tag === TAG.explicit0)).get(CRL_NUMBER);
  return {
    issuer: required(issuer, TAG.sequence).whole,
    number: number && BigInt(`0x${hexOf(elementsOf(number)[0])}`),
    thisUpdate: timeOf(thisUpdate),
    nextUpdate: nextUpdate && timeOf(nextUpdate),
    revoked: new Map(
      (entries ? childrenOf(entries) : []).map((entry) => {
        const [serial, revokedAt] = childrenOf(entry);
        return [hexOf(serial), timeOf(revokedAt)];
      }),
    ),
    signed: required(body, TAG.sequence).whole,
    signature: required(signature, TAG.bitString).content.subarray(1),
    algorithm: algorithmOf(algorithm),
  };
}

function algorithmOf(identifier: Element | undefined): Algorithm | undefined {
  const [oid, parameters] = childrenOf(identifier);
  if (oidOf(oid) !== RSA_PSS) return ALGORITHMS.get(oidOf(oid));
  const named = childrenOf(parameters).find(({ tag }) => tag === TAG.explicit0);
  const hash = named && PSS_HASHES.get(oidOf(sequenceIn(named.content)[0]));
  return hash === undefined ? undefined : { hash, padding: constants.RSA_PKCS1_PSS_PADDING };
}
