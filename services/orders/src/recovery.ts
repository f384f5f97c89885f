import { setTimeout as sleep } from 'node:timers/promises';
import { reasonOf } from '@handfast/shop';
import type { Logger } from 'handfast';
import type { Parts } from './parts.ts';

// Longer than the gateway waits. Only speed depends on it: an order cannot be both confirmed and abandoned.
const ABANDON_AFTER_MS = 10_000;
const PAUSE_MS = 1000;
const BATCH = 200;

/** Undoes the orders that nobody finished. Any number of replicas may do so at once, and die at any point. */
export async function recover({ db, inventory }: Parts, now: number, signal?: AbortSignal): Promise<void> {
  await abandonPending(db)
    .where('touchedAt', '<', new Date(now - ABANDON_AFTER_MS).toISOString())
    .execute();

  const abandoned = db.selectFrom('orders').select('id').where('state', '=', 'abandoned').orderBy('touchedAt');
  for (const { id } of await abandoned.limit(BATCH).execute()) {
    if (signal?.aborted) return;
    await inventory.release(id);
    await db.deleteFrom('orders').where('id', '=', id).execute();
  }
}

export function abandonPending(db: Parts['db']) {
  return db.updateTable('orders').set({ state: 'abandoned', idempotencyKey: null }).where('state', '=', 'pending');
}

/** Returns the function that stops it. */
export function keepRecovering(parts: Parts, log: Logger): () => Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const warn = (error: unknown) => log.warn({ reason: reasonOf(error) }, 'recovery will try again');

  const running = (async () => {
    while (await sleep(PAUSE_MS, true, { signal }).catch(() => false))
      await recover(parts, Date.now(), signal).catch(warn);
  })();
  return () => {
    stop.abort();
    return running;
  };
}
