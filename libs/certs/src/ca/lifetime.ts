import type { Certificate, Validity } from '@handfast/identity';

export const DAY = 86_400_000;

/** Certificates start this long before they are made, so that a peer whose clock is behind accepts them. */
export const BACKDATE_MS = 300_000;

export interface Lifetime {
  readonly issuedAt: number;
  readonly notAfter: number;
}

/** X.509 counts whole seconds. Rounding up means that no certificate gets less life than was asked for. */
export function validityFor(ttl: number, now: number): Validity {
  const issuedAt = Math.ceil(now / 1000) * 1000;
  return { notBefore: issuedAt - BACKDATE_MS, notAfter: issuedAt + Math.ceil(ttl / 1000) * 1000 };
}

/** For a certificate of the development CA, whose life is counted from issuance and not from its backdated start. */
export function lifetimeOf({ notBefore, notAfter }: Validity): Lifetime {
  return { issuedAt: notBefore + BACKDATE_MS, notAfter };
}

export function isOverdue({ issuedAt, notAfter }: Lifetime, now: number): boolean {
  return now >= issuedAt + ((notAfter - issuedAt) * 2) / 3;
}

/** Between 1% and 5% of its life before a certificate is overdue. Its random serial number supplies the jitter. */
export function renewalTime(certificate: Certificate): number {
  const { issuedAt, notAfter } = lifetimeOf(certificate);
  const jitter = Number.parseInt(certificate.serial.slice(-4), 16) / 0xffff;
  return issuedAt + (notAfter - issuedAt) * (2 / 3 - 0.01 - 0.04 * jitter);
}
