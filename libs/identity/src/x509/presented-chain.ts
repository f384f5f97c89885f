import type { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import type { Bundle } from './bundle.ts';
import { type Certificate, certificateFrom } from './certificate.ts';
import { type Path, pathOf } from './chain.ts';

const MAX_PRESENTED = 16;
const MAX_REMEMBERED = 64;

/** The certificates of the latest verified peers, by their bytes. A peer shows the same ones on each connection. */
const remembered = new Map<string, Certificate>();

/** The peer's leaf, and the certificates that Node has linked above it by name. None of them is verified here. */
export function presentedOn(socket: TLSSocket, whose: string): Certificate[] {
  return linkedOn(socket).map((der) => certificateFrom(der, whose));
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
  // A stranger gets no say in what is remembered.
  const parse = (der: Buffer) => (socket.authorized ? recalled(der, whose) : certificateFrom(der, whose));
  // Node takes several times as long to list a chain as to give its leaf, and a leaf that a root has signed needs no more.
  if (socket.authorized && ownChain.length === 1) {
    const der: Buffer | undefined = socket.getPeerCertificate()?.raw;
    const direct = der && pathOf(parse(der), [], bundle.roots);
    if (direct?.root) return { ...direct, isWhole: true };
  }

  const [leaf, ...above] = linkedOn(socket).map(parse);
  if (!leaf) return undefined;

  const known = [...ownChain, ...bundle.intermediates];
  const path = pathOf(leaf, [...above, ...known], bundle.roots);
  if (path.root || !socket.authorized) return { ...path, isWhole: true };

  // Node links certificates by name, so a look-alike could hide a revoked intermediate. This call lists all that were
  // sent. It is the last resort because it empties the socket's copy.
  const sent: Certificate[] = [];
  let each: X509Certificate | undefined = socket.getPeerX509Certificate();
  for (; each && sent.length < MAX_PRESENTED; each = each.issuerCertificate) sent.push(parse(each.raw));
  return { ...pathOf(leaf, [...sent, ...known], bundle.roots), isWhole: above.length > 0 || sent.length > 1 };
}

function linkedOn(socket: TLSSocket): Buffer[] {
  const linked = new Set<DetailedPeerCertificate>();
  let next: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (; next?.raw && !linked.has(next) && linked.size < MAX_PRESENTED; next = next.issuerCertificate) linked.add(next);
  return [...linked].map(({ raw }) => raw);
}

function recalled(der: Buffer, whose: string): Certificate {
  const bytes = der.toString('latin1');
  const certificate = remembered.get(bytes) ?? certificateFrom(der, whose);
  remembered.delete(bytes);
  remembered.set(bytes, certificate);
  const [oldest] = remembered.keys();
  if (oldest !== undefined && remembered.size > MAX_REMEMBERED) remembered.delete(oldest);
  return certificate;
}
