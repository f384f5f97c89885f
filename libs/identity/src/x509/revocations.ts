import type { Certificate } from './certificate.ts';
import { isIssuedBy, isSameCa } from './chain.ts';

type Serials = Pick<ReadonlySet<string>, 'has' | 'size'> & { keys(): Iterable<string> };

/** What each CA has revoked. It only grows, so putting an older CRL back admits nobody. */
export type Revocations = readonly { readonly ca: Certificate; readonly serials: Serials }[];

export function isRevoked(revocations: Revocations, certificate: Certificate): boolean {
  return revocations.some(({ ca, serials }) => serials.has(certificate.serial) && isIssuedBy(certificate, ca));
}

/** Returns the same object if none of the serial numbers is news. */
export function withRevoked(revocations: Revocations, ca: Certificate, serials: Serials): Revocations {
  const known = revocations.find((entry) => isSameCa(entry.ca, ca));
  const before = known?.serials ?? new Set<string>();
  if (holdsAll(before, serials)) return revocations;
  // A new list usually repeats the last, and then a long one need not be copied.
  const merged = { ca, serials: holdsAll(serials, before) ? serials : new Set([...before.keys(), ...serials.keys()]) };
  return [...revocations.filter((entry) => entry !== known), merged];
}

function holdsAll(whole: Serials, part: Serials): boolean {
  return whole === part || (whole.size >= part.size && [...part.keys()].every((serial) => whole.has(serial)));
}
