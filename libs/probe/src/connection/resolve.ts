import { lookup as systemLookup } from 'node:dns';
import { isIP } from 'node:net';
import { Timer } from '@handfast/base';
import { type Finding, finding } from '../finding.ts';
import { Ending } from './ending.ts';
import { explainTcp } from './explain.ts';
import type { Dial } from './link.ts';

/** Every address of a name, as a program on this machine would get them. */
export function resolveAll({ host, timeout, lookup = systemLookup }: Dial): Promise<string[] | Finding> {
  if (isIP(host)) return Promise.resolve([host]);
  return new Promise((resolve) => {
    const timer = new Timer(timeout, () => {
      const message = `DNS did not answer for ${host} (${Ending.deadline(timeout).detail})`;
      resolve(
        finding('TIMEOUT', 'network', message, "Check this machine's DNS servers, and that port 53 is open to them."),
      );
    });
    lookup(host, { all: true }, (error, found) => {
      timer.clear();
      const addresses = error ? [] : [found].flat().map((each) => (typeof each === 'string' ? each : each.address));
      if (addresses.length > 0) return resolve([...new Set(addresses)]);
      resolve({ ...explainTcp(Ending.of(error ?? { code: 'ENODATA' }), host), code: 'DNS_NOT_FOUND' });
    });
  });
}
