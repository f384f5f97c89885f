import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import {
  attempt,
  type Certificate,
  HandfastError,
  isIssuedBy,
  parseCertificates,
  parsePrivateKey,
  readSmallFile,
} from '@handfast/identity';
import { isServiceName } from '@handfast/topology';

/** What a folder of the shape of a TLS Secret holds now. */
export interface Published {
  readonly folder: string;
  /** Undefined unless one of our roots issued it. */
  readonly leaf: Certificate | undefined;
  readonly root: Certificate | undefined;
  readonly hasMatchingKey: boolean;
  /** Another issuer's files, which are replaced only when the user names them. */
  readonly isForeign: boolean;
}

export function readPublished(folder: string, ourRoots: readonly Certificate[]): Published {
  const certificates = read(join(folder, 'tls.crt'), parseCertificates);
  for (const leaf of certificates?.filter(({ isCa }) => !isCa) ?? []) {
    const root = ourRoots.find((each) => isIssuedBy(leaf, each));
    if (!root) continue;
    const key = read(join(folder, 'tls.key'), parsePrivateKey);
    const hasMatchingKey =
      key !== undefined && key.asymmetricKeyType === leaf.keyType && leaf.x509.checkPrivateKey(key);
    return { folder, leaf, root, hasMatchingKey, isForeign: false };
  }
  // With no certificate to go by, a key is someone else's unless the bundle beside it is ours.
  const trustsUs = () =>
    read(join(folder, 'ca.crt'), parseCertificates)?.some((ca) =>
      ourRoots.some((root) => root.fingerprint === ca.fingerprint),
    );
  const isForeign = certificates !== undefined || (existsSync(join(folder, 'tls.key')) && !trustsUs());
  return { folder, leaf: undefined, root: undefined, hasMatchingKey: false, isForeign };
}

/** The services that have a certificate here, whether or not mesh.yaml still lists them. */
export function servicesIn(certs: string): string[] {
  const names = existsSync(certs) ? readdirSync(certs) : [];
  return names.filter((name) => isServiceName(name) && existsSync(join(certs, name, 'tls.crt')));
}

export const publicFolder = (certs: string, service: string): string => join(certs, `${service}.public`);

function read<T>(path: string, parse: (bytes: Buffer, name: string) => T): T | undefined {
  const result = attempt(() => parse(readSmallFile(path), path));
  return result instanceof HandfastError ? undefined : result;
}
