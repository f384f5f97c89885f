import { status } from '@grpc/grpc-js';
import { unseal, type Keyring } from '@handfast/crypto';
import { KEYS, type Line, type Order } from '@handfast/shop';
import { grpcError } from 'handfast';
import type { NotNull } from 'kysely';
import { z } from 'zod';
import type { Parts } from './parts.ts';
import type { OrderRow } from './tables.ts';

const PAGE_SIZE = 20;
const orderId = z.uuid();

type Confirmed = OrderRow & { lines: string; receipt: string };

export async function findOrder({ db, keyring }: Parts, buyer: string, id: string): Promise<Order | undefined> {
  const row = await findRow(db, buyer, id);
  return row && toOrder(keyring, row);
}

/** Newest first. The cursor is the last order of the page before, so new orders do not shift the pages. */
export async function listOrders(
  { db, keyring }: Parts,
  buyer: string,
  cursor: string,
): Promise<{ orders: Order[]; next: string }> {
  let query = ordersOf(db, buyer)
    .orderBy('placedAt', 'desc')
    .orderBy('id', 'desc')
    .limit(PAGE_SIZE + 1);
  if (cursor) {
    const last = await findRow(db, buyer, cursor);
    if (!last) throw grpcError(status.INVALID_ARGUMENT, 'cursor: must be the `next` of an earlier page');
    query = query.where((eb) => eb(eb.refTuple('placedAt', 'id'), '<', eb.tuple(last.placedAt, last.id)));
  }
  const rows = await query.execute();
  const orders = await Promise.all(rows.slice(0, PAGE_SIZE).map((row) => toOrder(keyring, row)));
  return { orders, next: (rows.length > PAGE_SIZE && orders.at(-1)?.id) || '' };
}

export function totalOf(lines: Line[]): number {
  return lines.reduce((sum, { quantity, priceCents }) => sum + quantity * priceCents, 0);
}

/** Every read starts here, so none can forget whose orders it may see. */
function ordersOf(db: Parts['db'], buyer: string) {
  return db
    .selectFrom('orders')
    .selectAll()
    .where('buyer', '=', buyer)
    .where('state', '=', 'confirmed')
    .$narrowType<{ lines: NotNull; receipt: NotNull }>();
}

async function findRow(db: Parts['db'], buyer: string, id: string): Promise<Confirmed | undefined> {
  return orderId.safeParse(id).success ? ordersOf(db, buyer).where('id', '=', id).executeTakeFirst() : undefined;
}

async function toOrder(keyring: Keyring, { id, lines, sealedAddress, placedAt, receipt }: Confirmed): Promise<Order> {
  const items = JSON.parse(lines) as Line[];
  const address = await unseal(keyring, KEYS.address, id, sealedAddress);
  return { id, items, totalCents: String(totalOf(items)), address, placedAt, receipt };
}
