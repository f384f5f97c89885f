import type { Certificate } from './certificate.ts';
import { isIssuedBy, isSameCa } from './chain.ts';

/** What each CA has revoked. It only grows, so putting an older CRL back admits nobody. */
export type Revocations = readonly { readonly ca: Certificate; readonly serials: ReadonlySet<string> }[];

export function isRevoked(revocations: Revocations, certificate: Certificate): boolean {
  return revocations.some(({ ca, serials }) => serials.has(certificate.serial) && isIssuedBy(certificate, ca));
}

/** Returns the same object if none of the serial numbers is news. */
export function withRevoked(revocations: Revocations, ca: Certificate, serials: readonly string[]): Revocations {
  const known = revocations.find((entry) => isSameCa(entry.ca, ca));
  if (serials.every((serial) => known?.serials.has(serial))) return revocations;
  const merged = { ca, serials: new Set([...(known?.serials ?? []), ...serials]) };
  return [...revocations.filter((entry) => entry !== known), merged];
}
