import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { attempt, HandfastError, readSmallFile } from '@handfast/base';
import { MAX_CRL_BYTES, parseRevocationLists, signerOf } from '@handfast/identity';
import { createRevocationList } from '../encoding/x509.ts';
import { type CaState, trustedRoots } from './ca-state.ts';
import type { IdentityFolder } from './identity-folder.ts';
import { BACKDATE_MS, DAY } from './lifetime.ts';

const CRL_TTL = 30 * DAY;

/** Bans services, and revokes their live certificates under every root. Returns how many were not yet revoked. */
export function revokeAll(state: CaState, services: readonly string[], now: number): number {
  const names = new Set(services);
  const known = new Set(state.revoked.map(({ serial }) => serial));
  const live = state.issued.filter((entry) => names.has(entry.service) && !known.has(entry.serial));
  state.revoked = [...state.revoked, ...live.map(({ serial, root }) => ({ serial, root, revokedAt: now }))];
  state.banned = [...new Set([...state.banned, ...names])];
  return live.length;
}

/**
 * Learns from the services' folders what the state has missed, as it has after an older copy of it is put back.
 * Otherwise the next CRL would lift revocations, and `revoke` would overlook certificates.
 */
export function catchUp(state: CaState, folders: ReadonlyMap<string, IdentityFolder>, now: number): void {
  const roots = trustedRoots(state).map(({ certificate }) => certificate);
  const known = new Set(state.revoked.map(({ serial }) => serial));
  const learned = new Set<string>();

  for (const bytes of distinctLists(state, folders)) {
    const lists = attempt(() => parseRevocationLists(bytes, 'ca.crl'));
    for (const list of lists instanceof HandfastError ? [] : lists) {
      const root = signerOf(list, roots)?.fingerprint;
      if (root === undefined) continue;
      for (const [serial, revokedAt] of list.revoked) {
        if (known.has(serial) || learned.has(serial)) continue;
        state.revoked.push({ serial, root, revokedAt });
        learned.add(serial);
      }
      if ((list.number ?? 0n) > BigInt(state.crl?.number ?? 0))
        state.crl = { number: String(list.number), covers: '', renewAt: 0, pem: '' };
    }
  }

  // A peer whose clock is behind still accepts a certificate that has only just expired here.
  state.issued = state.issued.filter(({ notAfter }) => notAfter + BACKDATE_MS > now);
  const recorded = new Set(state.issued.map(({ serial }) => serial));
  const missed: string[] = [];
  for (const [service, { leaf, root }] of folders) {
    if (!leaf || !root || !roots.includes(root)) continue;
    if (!recorded.has(leaf.serial) && leaf.notAfter > now) {
      state.issued.push({ service, serial: leaf.serial, root: root.fingerprint, notAfter: leaf.notAfter });
    }
    if (learned.has(leaf.serial)) missed.push(service);
  }
  revokeAll(state, missed, now);
}

/** Signs new lists if they would say something new, or the present ones are getting old. */
export function refreshLists(state: CaState, now: number): void {
  if (!state.crl && state.banned.length === 0 && state.revoked.length === 0) return;
  const roots = trustedRoots(state);
  const facts = [
    ...roots.map(({ certificate }) => certificate.fingerprint),
    ...state.revoked.map(({ serial }) => serial),
  ];
  const covers = createHash('sha256').update(facts.join()).digest('hex');
  if (state.crl?.covers === covers && now < state.crl.renewAt) return;

  // Counting from the clock keeps the number rising even if the state and every published list are rolled back.
  const next = BigInt(state.crl?.number ?? 0) + 1n;
  const number = next > now ? next : BigInt(now);
  const lists = roots.map((root) => {
    const revoked = state.revoked.filter((entry) => entry.root === root.certificate.fingerprint);
    return createRevocationList({ number, thisUpdate: now - BACKDATE_MS, nextUpdate: now + CRL_TTL, revoked }, root);
  });
  state.crl = { number: String(number), covers, renewAt: now + CRL_TTL / 3, pem: lists.join('') };
}

function distinctLists(state: CaState, folders: ReadonlyMap<string, IdentityFolder>): Buffer[] {
  const seen: Buffer[] = [Buffer.from(state.crl?.pem ?? '')];
  for (const { folder } of folders.values()) {
    const bytes = attempt(() => readSmallFile(join(folder, 'ca.crl'), MAX_CRL_BYTES));
    if (!(bytes instanceof HandfastError) && !seen.some((other) => other.equals(bytes))) seen.push(bytes);
  }
  return seen.slice(1);
}
