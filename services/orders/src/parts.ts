import type { Keyring } from '@handfast/crypto';
import type { Kysely } from 'kysely';
import type { Inventory } from './inventory.ts';
import type { Tables } from './tables.ts';

/** What the work on orders is done with. */
export interface Parts {
  db: Kysely<Tables>;
  keyring: Keyring;
  inventory: Inventory;
}
