import { createSecureContext, type SecureContext } from 'node:tls';
import { covers } from '../settings/domains.ts';
import type { State } from '../state/state.ts';
import { unreadable } from '../state/store.ts';

export interface Served {
  /** This replica's own entry, another from the same CA, or one from another CA. */
  source: 'own' | 'same CA' | 'other CA';
  /** The CA's URL or, if that was not recorded, the name of its document. */
  ca: string;
  domains: string[];
  chain: string;
  serial: string;
  obtainedAt: number;
  notAfter: number;
  context: SecureContext;
}

const SOURCES: Served['source'][] = ['own', 'same CA', 'other CA'];
const STAGING = /\bstaging\b/i;

/** What may be served of one CA's document. A revoked certificate serves on only where it is about to be replaced. */
export function servedOf(
  { entries }: State,
  { ca, ownEntry }: { ca: string; ownEntry?: string },
  loaded: Served[],
): Served[] {
  return Object.entries(entries).flatMap(([name, { domains, current }]): Served[] => {
    if (!current || (current.certificate.revoked && name !== ownEntry)) return [];
    const { serial, obtainedAt, notAfter, chain, key } = current.certificate;
    const source = name === ownEntry ? 'own' : ownEntry ? 'same CA' : 'other CA';
    const context = loaded.find((known) => known.chain === chain)?.context ?? contextOf(chain, key);
    return [{ source, ca, domains, chain, serial, obtainedAt, notAfter, context }];
  });
}

/** A valid certificate first, then the nearest to this replica's own, then one that browsers trust, then the newest. */
export function chooseServed(all: Served[], host: string, now: number): Served | undefined {
  return all
    .filter(({ domains, source, notAfter }) => covers(domains, host) && (source !== 'other CA' || notAfter > now))
    .toSorted(
      (a, b) =>
        Number(b.notAfter > now) - Number(a.notAfter > now) ||
        SOURCES.indexOf(a.source) - SOURCES.indexOf(b.source) ||
        Number(STAGING.test(a.ca)) - Number(STAGING.test(b.ca)) ||
        b.obtainedAt - a.obtainedAt,
    )[0];
}

function contextOf(cert: string, key: string): SecureContext {
  try {
    return createSecureContext({ cert, key });
  } catch {
    throw unreadable('the store');
  }
}
