import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { migrations } from '@handfast/inventory/tables';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { openDatabase } from '@handfast/shop/database';

const BUYERS = 8;
const PAUSE_MS = 300;
const RUSH = 40;
const TRIES = 100;
/** Rings are not restocked, so they sell out, and orders that include one must then take nothing. */
const BASKETS = [['wax'], ['key', 'cord'], ['padlock', 'wax'], ['cord'], ['key', 'ring']];

/** Puts in enough for the whole run, and gives the stock by SKU. */
export async function restock(shop) {
  const db = await openDatabase('inventory', migrations, { SHOP_DATA: shop.data });
  await db.updateTable('products').set({ stock: 1_000_000 }).where('sku', '!=', 'ring').execute();
  await db.destroy();
  return stockIn(shop);
}

async function stockIn({ gateways: [gateway] }) {
  const { body } = await gateway.call('GET', '/api/products');
  return Object.fromEntries(body.map(({ sku, stock }) => [sku, stock]));
}

/** Buyers on both gateways. After a fault most send the order again under its key, and some walk away. */
export async function keepOrdering(run, shop, stockBefore) {
  const { gateways } = shop;
  const tokens = await Promise.all(Array.from({ length: BUYERS }, (_, at) => gateways[0].signIn(`buyer ${at}`)));
  // Both by key. The key is the address too, so that an order shows which request it came from.
  const [confirmed, unanswered] = [new Map(), new Set()];
  let placed = 0;
  run.require('orders: confirmed', 'orders: sent again after a fault');

  async function place() {
    const [number, key] = [placed++, randomUUID()];
    const items = BASKETS[number % BASKETS.length].map((sku) => ({ sku, quantity: 1 + (number % 3) }));
    const walksAway = number % 7 === 0;
    for (let tries = 0; tries < TRIES; tries++) {
      const { status, body } = await gateways[(number + tries) % gateways.length]
        .order(tokens[number % BUYERS], items, { key, address: key })
        .catch(() => ({ status: 'no answer' }));
      if (status === 201) return confirmed.set(key, body) && run.count('orders: confirmed');
      if (status === 409) return run.count('orders: out of stock');
      if (status !== 503 && status !== 'no answer') return run.fail(`an order got ${status}: ${body.detail}`);
      if (walksAway) return unanswered.add(key) && run.count('orders: given up after a fault');
      run.count('orders: sent again after a fault');
      await sleep(100);
    }
    run.fail(`an order had no answer after ${TRIES} tries`);
  }
  for (let buyer = 0; buyer < BUYERS; buyer++) run.repeat(PAUSE_MS, place);

  /** Resolves while many orders are at every stage of being placed. */
  function rush() {
    let answered = 0;
    return new Promise((resolve) => {
      for (let order = 0; order < RUSH; order++)
        run.spawn(() => place().finally(() => ++answered === RUSH / 8 && resolve()));
    });
  }

  async function audit() {
    const stored = (await Promise.all(tokens.map((token) => gateways[0].allOrders(token)))).flat();
    const byKey = new Map(stored.map((order) => [order.address, order]));
    const faults = {
      'confirmed orders are lost or changed': [...confirmed].filter(
        ([key, order]) => !isDeepStrictEqual(byKey.get(key), order),
      ).length,
      'orders exist twice': stored.length - byKey.size,
      'refused orders exist': [...byKey.keys()].filter((key) => !confirmed.has(key) && !unanswered.has(key)).length,
    };
    for (const [fault, count] of Object.entries(faults)) if (count > 0) run.fail(`${count} ${fault}`);
    run.count('orders: found after every process was killed', stored.length);

    const expected = { ...stockBefore };
    for (const { sku, quantity } of stored.flatMap(({ items }) => items)) expected[sku] -= quantity;
    // What an unfinished order has reserved comes back after ten seconds.
    await eventually(async () => {
      const stock = await stockIn(shop);
      if (!isDeepStrictEqual(stock, expected))
        throw new Error(`the stock is ${JSON.stringify(stock)}, and the orders leave ${JSON.stringify(expected)}`);
    }, 20_000).catch(({ message }) => run.fail(message));
  }
  return { rush, audit };
}
