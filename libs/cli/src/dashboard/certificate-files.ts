import { join } from 'node:path';
import { attempt, HandfastError, readSmallFile } from '@handfast/base';
import { parseCertificates, type Validity, validityOf } from '@handfast/identity';
import type { Topology } from '@handfast/topology';

export interface CertificateFile extends Validity {
  /** Its folder: a service's name, with `.public` for the certificate that browsers see. */
  readonly name: string;
  readonly serial: string;
}

/** The certificates that no admin port speaks for, as far as this machine has them. No key is read. */
export function certificateFiles({ services }: Topology, certs: string, running: Set<string>): CertificateFile[] {
  const folders = [...services.values()].flatMap((service) => [
    ...(running.has(service.name) ? [] : [service.name]),
    ...(service.public.length > 0 ? [`${service.name}.public`] : []),
  ]);
  return folders.flatMap((name) => {
    const path = join(certs, name, 'tls.crt');
    const chain = attempt(() => parseCertificates(readSmallFile(path), path));
    if (chain instanceof HandfastError) return [];
    return [{ name, serial: (chain.find(({ isCa }) => !isCa) ?? chain[0]).serial, ...validityOf(chain) }];
  });
}
