import { isIP } from 'node:net';
import { describeAddress } from '@handfast/topology';
import type { Client } from '../connection/client.ts';
import type { Dial } from '../connection/link.ts';
import { resolveAll } from '../connection/resolve.ts';
import type { Route } from '../connection/visit.ts';
import { asWarning } from '../finding.ts';
import { mapInParallel } from '../parallel.ts';
import { examine, msSince } from './examine.ts';
import type { Attempt, Phase } from './report.ts';

const ADDRESSES_AT_ONCE = 8;

/** Tries every address behind a route's host. */
export async function examineRoute(
  route: Route,
  client: Client,
  how: Pick<Dial, 'timeout' | 'lookup'>,
): Promise<Attempt[]> {
  const dial = { ...how, host: route.host, port: route.port };
  const start = performance.now();
  const found = await resolveAll(dial);
  const dns = (ok: boolean, detail: string): Phase => ({ name: 'dns', ms: msSince(start), ok, detail });
  if (!Array.isArray(found))
    return [{ address: describeAddress(route), ok: false, phases: [dns(false, '')], findings: [found] }];

  const count = `${found.length} address${found.length === 1 ? '' : 'es'}`;
  const resolved = dns(true, isIP(route.host) ? 'no lookup needed' : `${route.host} has ${count}`);
  const attempts = await mapInParallel(found, ADDRESSES_AT_ONCE, (host) => examine(route, client, { ...dial, host }));
  const someConnect = attempts.some(({ phases }) => phases[0]?.ok);
  return attempts.map((attempt) => ({
    ...attempt,
    phases: [resolved, ...attempt.phases],
    findings: someConnect && isExcused(attempt, route) ? attempt.findings.map(asWarning) : attempt.findings,
  }));
}

/** Servers listen on one of the two addresses of localhost, and many machines have no route for IPv6. Clients move on. */
function isExcused({ address, findings: [first] }: Attempt, { host }: Route): boolean {
  if (first?.code === 'UNREACHABLE') return address.startsWith('[');
  return first?.code === 'CONNECTION_REFUSED' && host === 'localhost';
}
