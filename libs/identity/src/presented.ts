import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { type Certificate, certificateFrom } from './certificate.ts';

export const MAX_PRESENTED = 16;

/** The peer's leaf, and the certificates that Node has linked above it by name. None of them is verified here. */
export function presentedOn(socket: TLSSocket, whose: string): Certificate[] {
  const linked = new Set<DetailedPeerCertificate>();
  let next: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (; next?.raw && !linked.has(next) && linked.size < MAX_PRESENTED; next = next.issuerCertificate) linked.add(next);
  return [...linked].map(({ raw }) => certificateFrom(raw, whose));
}
