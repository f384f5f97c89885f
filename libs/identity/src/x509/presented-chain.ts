import type { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import type { Bundle } from './bundle.ts';
import { type Certificate, certificateFrom } from './certificate.ts';
import { type Path, pathOf } from './chain.ts';

const MAX_PRESENTED = 16;

/** The peer's leaf, and the certificates that Node has linked above it by name. None of them is verified here. */
export function presentedOn(socket: TLSSocket, whose: string): Certificate[] {
  const linked = new Set<DetailedPeerCertificate>();
  let next: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (; next?.raw && !linked.has(next) && linked.size < MAX_PRESENTED; next = next.issuerCertificate) linked.add(next);
  return [...linked].map(({ raw }) => certificateFrom(raw, whose));
}

/**
 * The peer's chain, followed by its signatures to a root. Servers on some releases of Node 24 are shown only the leaf,
 * and then the chain may stay open: `isWhole` is false.
 */
export function followedOn(
  socket: TLSSocket,
  bundle: Bundle,
  ownChain: readonly Certificate[],
  whose: string,
): (Path & { isWhole: boolean }) | undefined {
  const [leaf, ...above] = presentedOn(socket, whose);
  if (!leaf) return undefined;

  const known = [...ownChain, ...bundle.intermediates];
  const path = pathOf(leaf, [...above, ...known], bundle.roots);
  if (path.root || !socket.authorized) return { ...path, isWhole: true };

  // Node links certificates by name, so a look-alike could hide a revoked intermediate. This call lists all that were
  // sent. It is the last resort because it empties the socket's copy.
  const sent: Certificate[] = [];
  let each: X509Certificate | undefined = socket.getPeerX509Certificate();
  for (; each && sent.length < MAX_PRESENTED; each = each.issuerCertificate)
    sent.push(certificateFrom(each.raw, whose));
  return { ...pathOf(leaf, [...sent, ...known], bundle.roots), isWhole: above.length > 0 || sent.length > 1 };
}
