import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { shownPath } from '@handfast/base';
import { type Certificate, certificatesToPem, describeName } from '@handfast/identity';
import { type Files, swapFolder } from '../disk/folder-swap.ts';
import { type KeyAndCertificate, keyToPem } from '../encoding/x509.ts';
import { trustedRoots } from './ca-state.ts';
import { bundleIn, isAmong, type IdentityFolder } from './identity-folder.ts';
import type { LockedCa } from './locked-ca.ts';

/** Gives every folder of ours the current roots and CRLs, and its new pair if `fresh` has one. Returns warnings. */
export function writeFolders(
  ca: LockedCa,
  publicFolders: readonly IdentityFolder[],
  fresh: ReadonlyMap<string, KeyAndCertificate>,
): string[] {
  const { state } = ca;
  const meshRoots = trustedRoots(state).map(({ certificate }) => certificate);
  const publicRoots = state.publicRoot ? [state.publicRoot.certificate] : [];
  const warnings: string[] = [];
  const failures: unknown[] = [];

  function write({ folder, root, isForeign }: IdentityFolder, roots: Certificate[], lists: Files): void {
    const pair = fresh.get(folder);
    // A leaf from a dropped root would stop loading if it were given these. A folder with a damaged leaf does get
    // them, since its service may be running on the last good one, and has to hear of revocations.
    const belongs = root ? roots.includes(root) : !isForeign && roots.length > 0 && existsSync(join(folder, 'tls.key'));
    if (!pair && !belongs) return;
    for (const extra of pair ? [] : bundleIn(folder).filter((ca) => !isAmong(ca, [...roots, ...state.retired]))) {
      warnings.push(
        `"${describeName(extra.x509.subject)}" is removed from ${shownPath(join(folder, 'ca.crt'))}, which holds only this CA's roots.`,
      );
    }
    ca.assertHeld();
    try {
      swapFolder(folder, {
        ...(pair && { 'tls.key': keyToPem(pair.key), 'tls.crt': certificatesToPem([pair.certificate]) }),
        'ca.crt': certificatesToPem(roots),
        ...lists,
      });
    } catch (error) {
      // One folder that cannot be written must not keep a revocation or a renewal from the others.
      failures.push(error);
    }
  }

  for (const found of ca.folders.values()) write(found, meshRoots, { 'ca.crl': state.crl?.pem });
  for (const found of publicFolders) if (found.root || fresh.has(found.folder)) write(found, publicRoots, {});
  if (failures.length > 0) throw failures[0];
  return warnings;
}
