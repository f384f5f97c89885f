import { HandfastError, printable } from '@handfast/base';
import type { Certificate } from './certificate.ts';

const MAX_LENGTH = 2048;
const SCHEME = 'spiffe://';

export function isTrustDomain(text: string): boolean {
  return /^[a-z0-9._-]{1,255}$/.test(text);
}

export function isPathSegment(text: string): boolean {
  return /^[A-Za-z0-9._-]+$/.test(text) && text !== '.' && text !== '..';
}

/**
 * The trust domain of a workload's SPIFFE ID, or undefined if the text is not one. The grammar leaves each ID one
 * spelling, so IDs that pass may be compared as strings.
 */
export function trustDomainOf(id: string): string | undefined {
  if (id.length > MAX_LENGTH || !id.startsWith(SCHEME)) return undefined;
  const [domain = '', ...path] = id.slice(SCHEME.length).split('/');
  return isTrustDomain(domain) && path.length > 0 && path.every(isPathSegment) ? domain : undefined;
}

/** The ID that a leaf certificate proves, by the rules for an X.509-SVID, or the reason that it proves none. */
export function spiffeIdOf(leaf: Certificate, whose: string): string | HandfastError {
  if (leaf.isCa || leaf.claimsToSign) {
    const fix = 'Use a leaf certificate: CA:FALSE, and no keyCertSign or cRLSign usage.';
    return new HandfastError('CA_AS_LEAF', `${whose} is a CA certificate, which cannot identify a service`, fix);
  }
  const [id] = leaf.uris;
  if (id !== undefined && leaf.uris.length === 1 && trustDomainOf(id) !== undefined) return id;

  const names = printable(leaf.uris.join(', '));
  const found =
    id === undefined
      ? 'has no SPIFFE ID'
      : leaf.uris.length > 1
        ? `has ${leaf.uris.length} URI names (${names})`
        : `names ${names}, which is not a valid SPIFFE ID`;
  const fix = 'Issue it with exactly one URI name: spiffe://<trust domain>/<path>.';
  return new HandfastError('SPIFFE_ID_INVALID', `${whose} ${found}`, fix);
}
