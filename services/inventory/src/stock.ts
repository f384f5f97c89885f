import type { Item, Line } from '@handfast/shop';
import type { Kysely } from 'kysely';
import type { Tables } from './tables.ts';

export class NotReserved extends Error {
  readonly reason: 'unknown' | 'short' | 'released';

  constructor(reason: NotReserved['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Takes all of the items from stock, or none. A repeat of `id` takes nothing and gives the first answer. */
export function reserve(db: Kysely<Tables>, id: string, items: Item[]): Promise<Line[]> {
  return db.transaction().execute(async (tx) => {
    const earlier = await lockReservation(tx, id);
    if (earlier === 'released') throw new NotReserved('released', 'This reservation has been released.');
    if (earlier !== 'new') return earlier;

    const lines: Line[] = [];
    for (const item of inLockOrder(items)) lines.push(await take(tx, item));
    await tx
      .updateTable('reservations')
      .set({ lines: JSON.stringify(lines) })
      .where('id', '=', id)
      .execute();
    return lines;
  });
}

/** Gives the stock back, once. The ID stays on record, so a request to reserve it that arrives late takes nothing. */
export function release(db: Kysely<Tables>, id: string): Promise<void> {
  return db.transaction().execute(async (tx) => {
    const lines = await lockReservation(tx, id);
    if (lines === 'new' || lines === 'released') return;

    for (const { sku, quantity } of inLockOrder(lines)) {
      await tx
        .updateTable('products')
        .set((row) => ({ stock: row('stock', '+', quantity) }))
        .where('sku', '=', sku)
        .execute();
    }
    await tx.updateTable('reservations').set({ lines: null }).where('id', '=', id).execute();
  });
}

/** Writes the row, so that another transaction with this ID waits for ours, and says what it held. */
async function lockReservation(tx: Kysely<Tables>, id: string): Promise<Line[] | 'new' | 'released'> {
  const created = await tx
    .insertInto('reservations')
    .values({ id })
    .onConflict((conflict) => conflict.doNothing())
    .returning('id')
    .executeTakeFirst();
  if (created) return 'new';

  const row = await tx
    .updateTable('reservations')
    .set({ id })
    .where('id', '=', id)
    .returning('lines')
    .executeTakeFirstOrThrow();
  return row.lines === null ? 'released' : (JSON.parse(row.lines) as Line[]);
}

async function take(tx: Kysely<Tables>, { sku, quantity }: Item): Promise<Line> {
  // Checking and subtracting in one statement is what keeps two buyers from both getting the last one.
  const taken = await tx
    .updateTable('products')
    .set((row) => ({ stock: row('stock', '-', quantity) }))
    .where('sku', '=', sku)
    .where('stock', '>=', quantity)
    .returning(['name', 'priceCents'])
    .executeTakeFirst();
  if (taken) return { sku, quantity, ...taken };

  const product = await tx.selectFrom('products').select('name').where('sku', '=', sku).executeTakeFirst();
  throw product
    ? new NotReserved('short', `There is not enough in stock of: ${product.name}.`)
    : new NotReserved('unknown', `There is no product ${sku}.`);
}

// Transactions that lock rows in the same order cannot deadlock.
function inLockOrder(items: Item[]): Item[] {
  return items.toSorted((a, b) => Number(a.sku > b.sku) - Number(a.sku < b.sku));
}
