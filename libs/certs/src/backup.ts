import type { KeyObject } from 'node:crypto';
import { renameSync } from 'node:fs';
import { attempt, type Certificate, HandfastError, shownPath } from '@handfast/identity';
import { writing } from './atomic-file.ts';
import { type Site, withAuthority } from './authority.ts';
import { type CaState, parseState, readState, serialiseState, statePath, trustedRoots } from './ca-state.ts';
import { foreignWarning, reconcile, type Report } from './issuance.ts';

/** The CA's state, keys included, as a JWE that only the holder of the operator's private key can open. */
export async function createBackup(site: Site, operator: KeyObject): Promise<string> {
  const { encryptTo } = await import('@handfast/crypto');
  const plain = Buffer.from(await withAuthority(site, ({ state }) => serialiseState(state)));
  try {
    return `${await encryptTo(operator, plain)}\n`;
  } finally {
    plain.fill(0);
  }
}

/** Brings a CA back, and issues what is missing. Nothing that the folder knows to be revoked or retired comes back. */
export async function restoreBackup(
  site: Site,
  jwe: string,
  name: string,
  operator: KeyObject,
): Promise<Report & { root: Certificate }> {
  const { decryptWith } = await import('@handfast/crypto');
  const plain = await decryptWith(operator, jwe.replace(/\s+/g, '')).catch(() => {
    const problem = `${name} cannot be opened: it is damaged, or was made for another key`;
    throw new HandfastError(
      'BACKUP_INVALID',
      problem,
      'Give the private half of the key that `certs backup` was given.',
    );
  });
  const backup = parseState(plain.toString(), name);
  plain.fill(0);

  const notes: string[] = [];
  return withAuthority(
    site,
    (authority) => {
      const report = reconcile(authority, {
        wants(slot) {
          if (slot.isForeign) notes.push(foreignWarning(slot));
          return !slot.isForeign && slot.isUnusable;
        },
      });
      return { ...report, warnings: [...notes, ...report.warnings], root: authority.state.root.certificate };
    },
    () => {
      const present = presentState(site.certs, notes);
      return present ? merge(present, backup, site.certs) : backup;
    },
  );
}

function presentState(certs: string, notes: string[]): CaState | undefined {
  const state = attempt(() => readState(certs));
  if (!(state instanceof HandfastError)) return state;
  if (state.code !== 'CA_DAMAGED') throw state;
  const aside = `${statePath(certs)}.damaged-${Date.now()}`;
  writing(aside, () => renameSync(statePath(certs), aside));
  notes.push(`The damaged state is kept as ${shownPath(aside)}.`);
  return undefined;
}

function merge(present: CaState, backup: CaState, certs: string): CaState {
  const live = (state: CaState) => trustedRoots(state).map(({ certificate }) => certificate.fingerprint);
  const known = (state: CaState) => [...live(state), ...state.retired.map(({ fingerprint }) => fingerprint)];
  if (!known(backup).some((root) => known(present).includes(root))) {
    const problem = `${shownPath(certs)} already holds another CA than the one in the backup`;
    throw new HandfastError(
      'CA_EXISTS',
      problem,
      'Move that folder away first, or restore into another with HANDFAST_CERTS.',
    );
  }
  const isBackupAhead = live(backup).some((root) => !known(present).includes(root));
  const [base, other] = isBackupAhead ? [backup, present] : [present, backup];
  const union = <T extends { serial: string; root: string }>(kept: T[], more: T[]) => {
    const serials = new Set(kept.map(({ serial }) => serial));
    return [...kept, ...more.filter(({ serial, root }) => !serials.has(serial) && live(base).includes(root))];
  };
  // A ban in the other state stands, unless this one knows of it and has lifted it.
  const revokedInBase = new Set(base.revoked.map(({ serial }) => serial));
  const isNews = (service: string) =>
    other.issued.some(
      (entry) => entry.service === service && live(base).includes(entry.root) && !revokedInBase.has(entry.serial),
    );
  const [crl] = [base.crl, other.crl]
    .filter((each) => each !== undefined)
    .toSorted((one, next) => Number(BigInt(next.number) - BigInt(one.number)));
  return {
    ...base,
    issued: union(base.issued, other.issued),
    revoked: union(base.revoked, other.revoked),
    banned: [...new Set([...base.banned, ...other.banned.filter((service) => other === present || isNews(service))])],
    crl,
  };
}
