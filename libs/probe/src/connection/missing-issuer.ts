import { type Certificate, describeName, isSelfIssued } from '@handfast/identity';

/**
 * Whether a chain that stops short is more likely to lack an intermediate than to come from an unknown root. The bytes
 * cannot settle that. But a leaf that says where its issuer can be fetched is from a PKI whose roots sign no leaves,
 * and people name their CAs for what they are.
 */
export function lacksIntermediate(chain: readonly [Certificate, ...Certificate[]]): boolean {
  const top = chain.at(-1) ?? chain[0];
  const issuer = describeName(top.x509.issuer);
  if (isSelfIssued(top)) return false;
  if (/intermediate|issuing|subordinate|\b(sub|int|inter)[ _-]?(ca)?\b/i.test(issuer)) return true;
  return chain.length === 1 && !/root/i.test(issuer) && (top.x509.infoAccess ?? '').includes('CA Issuers');
}
