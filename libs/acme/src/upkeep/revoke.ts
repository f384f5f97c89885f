import { setTimeout as sleep } from 'node:timers/promises';
import { HandfastError, printable } from '@handfast/base';
import { asFault } from '../faults/faults.ts';
import { withCaSession, type CaSession } from '../protocol/ca-session.ts';
import { defaultLogger } from '../settings/default-logger.ts';
import type { AcmeOptions } from '../settings/options.ts';
import { parseSettings } from '../settings/settings.ts';
import { contender } from '../state/lease.ts';

// The reasons of RFC 5280, section 5.3.1, that a subscriber may give.
const REASONS = { unspecified: 0, keyCompromise: 1, affiliationChanged: 3, superseded: 4, cessationOfOperation: 5 };

/**
 * Revokes the certificate that `startAcme` holds under the same options, and resolves with its serial number.
 * Servers that share the store replace it, with a new key, within half a minute.
 */
export async function revokeAcme(options: AcmeOptions, reason: keyof typeof REASONS = 'unspecified'): Promise<string> {
  if (!Object.hasOwn(REASONS, reason)) {
    const fix = `Choose one of ${Object.keys(REASONS).join(', ')}.`;
    throw new HandfastError('ACME_SETTINGS', `"${printable(reason)}" is not a reason for revocation`, fix);
  }
  const settings = parseSettings(options, options.logger ?? (await defaultLogger()));
  let snapshot = await settings.stateStore.read();
  const { account, entries } = snapshot.state;
  const certificate = entries[settings.entry]?.current?.certificate;
  if (!account || !certificate) {
    throw new HandfastError(
      'ACME_SETTINGS',
      `The ACME state holds no certificate for ${settings.domains.join(', ')} from ${settings.directory}`,
      'Give the same domains, directory, profile and state as when it was obtained.',
    );
  }
  const contend = contender(settings.stateStore);
  let lease;
  while (!(lease = await contend(snapshot))) {
    await sleep(500);
    snapshot = await settings.stateStore.read();
  }
  await withCaSession(settings, lease, undefined, async (session) => {
    await revoke(session, account, certificate.chain, REASONS[reason]);
    // A renewal may have finished while we waited for the lease, and its certificate is not the one that was meant.
    if (session.entry().current?.certificate.serial !== certificate.serial) return;
    const renewal = { at: certificate.obtainedAt, askAt: 0 };
    // The key of an unfinished order was stored beside the revoked one, so it goes too.
    await session.save({ current: { certificate: { ...certificate, revoked: true }, renewal }, order: undefined });
  });
  return certificate.serial;
}

async function revoke({ ca }: CaSession, account: { key: string }, chain: string, reason: number): Promise<void> {
  try {
    const client = await ca.client(account);
    await ca.call(() => client.revokeCertificate(chain, { reason }));
  } catch (error) {
    const fault = asFault(error);
    if (fault.type !== 'alreadyRevoked') throw fault;
  }
}
