import type { Settings } from '@handfast/shop';
import type { Mesh } from 'handfast';
import { publicPort, type PublicPort } from 'handfast/certs';

type Edge = PublicPort & { close?(): Promise<void> };

/** Where the public port listens, and the certificate that it shows to browsers. */
export function publicTls(_settings: Settings, log: Mesh['log']): Promise<Edge> {
  return publicPort('gateway', { logger: log });
}
