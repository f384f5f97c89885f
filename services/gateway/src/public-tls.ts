import type { Settings } from '@handfast/shop';
import type { Mesh } from 'handfast';
import { publicPort, type PublicPort, startAcme } from 'handfast/certs';
import { readAcmeSettings } from './acme-settings.ts';
import { openAcmeStore } from './acme-store.ts';

type Edge = PublicPort & { close?(): Promise<void> };

/** Where the public port listens, and the certificate that it shows: from a CA if it has domains, else its own. */
export async function publicTls(settings: Settings, log: Mesh['log']): Promise<Edge> {
  const options = readAcmeSettings();
  if (!options) return publicPort('gateway', { logger: log });

  const shared = await openAcmeStore(settings, log);
  const acme = await startAcme({ ...options, store: shared.store, logger: log });
  const edge = await publicPort('gateway', { certificate: acme });
  return { ...edge, close: () => acme.close().finally(() => shared.close?.()) };
}
