import { Keyring, type Purpose } from '@handfast/crypto';
import type { Logger } from 'handfast';
import { keyringPath } from './keys.ts';
import { reasonOf } from './outage.ts';
import type { Settings } from './settings.ts';

const RELOAD_MS = 5000;

/** Opens a service's keyring and follows the file, so that a rotation needs no restart. */
export async function openKeyring(
  service: string,
  needs: Purpose[],
  settings: Settings,
  log: Logger,
): Promise<Keyring> {
  const keyring = await Keyring.open(settings.SHOP_KEYRING ?? keyringPath(settings.SHOP_DATA, service), needs);
  const warn = (error: unknown) => log.warn({ reason: reasonOf(error) }, 'keeping the last good keyring');
  setInterval(() => void keyring.reload().catch(warn), RELOAD_MS).unref();
  return keyring;
}
