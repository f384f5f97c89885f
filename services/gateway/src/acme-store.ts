import { join } from 'node:path';
import { CryptoError, seal, unseal } from '@handfast/crypto';
import { KEYS, openKeyring, type Settings } from '@handfast/shop';
import { HandfastError, type Mesh } from 'handfast';
import { type AcmeStore, postgresAcmeStore } from 'handfast/certs';

/** A folder for one gateway. With `DATABASE_URL`, a table that all replicas share, sealed with the gateway's keyring. */
export async function openAcmeStore(
  settings: Settings,
  log: Mesh['log'],
): Promise<{ store: string | AcmeStore; close?(): Promise<void> }> {
  if (!settings.DATABASE_URL) return { store: join(settings.SHOP_DATA, 'acme') };
  const keyring = await openKeyring('gateway', [KEYS.acme], settings, log);
  const pool = (await import('@handfast/shop/postgres')).postgresPool(settings.DATABASE_URL);
  const store = postgresAcmeStore(pool, {
    seal: (name, text) => seal(keyring, KEYS.acme, name, text),
    unseal: (name, sealed) => unseal(keyring, KEYS.acme, name, sealed).catch(explain),
  });
  return { store, close: () => pool.end() };
}

function explain(error: unknown): never {
  if (!(error instanceof CryptoError)) throw error;
  const problem =
    "The ACME state in PostgreSQL was changed, or was sealed with a key that is not in this gateway's keyring";
  throw new HandfastError('ACME_STORE', problem, 'Give every replica the keyring that goes with this database.');
}
