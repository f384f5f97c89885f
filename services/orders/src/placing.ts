import { randomUUID } from 'node:crypto';
import { status } from '@grpc/grpc-js';
import { equalInConstantTime, seal, sign, unseal } from '@handfast/crypto';
import { KEYS, type Item, type Line, type Order } from '@handfast/shop';
import { grpcError } from 'handfast';
import type { Parts } from './parts.ts';
import { findOrder, totalOf } from './reading.ts';
import { abandonPending } from './recovery.ts';
import type { OrderRow } from './tables.ts';

interface NewOrder {
  items: Item[];
  address: string;
  idempotencyKey: string;
}

/**
 * Two databases cannot commit together, so an order is written down first, then reserved under its own ID, then
 * confirmed. Each step is safe to repeat. Wherever this is cut short, a pending row remains: a retry with the same
 * key finishes it, or recovery undoes it.
 */
export async function placeOrder(parts: Parts, buyer: string, request: NewOrder): Promise<Order> {
  const row = await record(parts, buyer, request);
  const outcome = row.state === 'pending' ? await parts.inventory.reserve(row.id, request.items) : undefined;

  if (outcome instanceof Error) await abandonPending(parts.db).where('id', '=', row.id).execute();
  else if (outcome) await confirm(parts, row, outcome);

  // A twin of this request, or recovery, may have got there first. The database has the last word.
  const order = await findOrder(parts, buyer, row.id);
  if (order) return order;
  throw outcome instanceof Error ? outcome : grpcError(status.ABORTED, 'The order took too long and was undone.');
}

/** Writes a pending order, or finds the one that already has this key. */
async function record(
  { db, keyring }: Parts,
  buyer: string,
  { items, address, idempotencyKey }: NewOrder,
): Promise<OrderRow> {
  const id = randomUUID();
  const now = new Date().toISOString();
  const asked = { items: JSON.stringify(items), sealedAddress: await seal(keyring, KEYS.address, id, address) };
  const row = await db
    .insertInto('orders')
    .values({ id, buyer, idempotencyKey, state: 'pending', placedAt: now, touchedAt: now, ...asked })
    .onConflict((conflict) => conflict.columns(['buyer', 'idempotencyKey']).doUpdateSet({ touchedAt: now }))
    .returningAll()
    .executeTakeFirstOrThrow();
  if (row.id === id) return row;

  // A stored hash of the request would be simpler, but would let a thief of the database test guesses at the address.
  const firstAddress = await unseal(keyring, KEYS.address, row.id, row.sealedAddress);
  if (row.items === asked.items && equalInConstantTime(firstAddress, address)) return row;
  throw grpcError(status.ALREADY_EXISTS, 'This Idempotency-Key was already used for a different order.');
}

async function confirm({ db, keyring }: Parts, { id, placedAt }: OrderRow, lines: Line[]): Promise<void> {
  // A receipt is for showing to others, so it names neither the buyer nor the address.
  const receipt = await sign(keyring, KEYS.receipt, 'receipt+jwt', {
    id,
    items: lines,
    totalCents: totalOf(lines),
    placedAt,
  });
  await db
    .updateTable('orders')
    .set({ state: 'confirmed', lines: JSON.stringify(lines), receipt })
    .where('id', '=', id)
    .where('state', '=', 'pending')
    .execute();
}
