import { randomUUID } from 'node:crypto';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { openDatabase } from '@handfast/shop/database';
import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { inventoryApi } from './api.ts';
import { migrations } from './tables.ts';

let db, orders;

beforeEach(async () => {
  const t = await testMesh({ inventory: { https: 1, allow: { orders: ['*'] } }, orders: {} });
  db = await openDatabase('inventory', migrations, { SHOP_DATA: scratch() });
  const inventory = await t.join('inventory');
  await inventory.serveHttps(await inventoryApi(db, inventory.log));
  orders = await t.join('orders');
});
afterEach(() => db.destroy());

const rings = (quantity) => ({ sku: 'ring', quantity });

async function reserve(id, ...items) {
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ id, items }) };
  return (await orders.fetch('inventory', '/reservations', init)).status;
}
const release = async (id) => (await orders.fetch('inventory', `/reservations/${id}`, { method: 'DELETE' })).status;
const ringsLeft = async () =>
  (await (await orders.fetch('inventory', '/products')).json()).find(({ sku }) => sku === 'ring').stock;

test('a reservation takes its stock once, and a release gives it back once', async () => {
  const id = randomUUID();
  expect([await reserve(id, rings(3)), await reserve(id, rings(3)), await ringsLeft()]).toEqual([201, 201, 47]);
  expect([await release(id), await release(id), await ringsLeft()]).toEqual([204, 204, 50]);
});

test('a reservation that arrives after its release takes nothing', async () => {
  const id = randomUUID();
  expect([await release(id), await reserve(id, rings(1)), await ringsLeft()]).toEqual([204, 410, 50]);
});

test.each([
  ['is short', { sku: 'wax', quantity: 1 }, rings(51), 409],
  ['is unknown', rings(1), { sku: 'tiara', quantity: 1 }, 422],
  ['has no quantity', rings(1), { sku: 'wax' }, 400],
])('nothing is taken if one item %s', async (_, sound, faulty, status) => {
  const before = await db.selectFrom('products').selectAll().execute();
  expect(await reserve(randomUUID(), sound, faulty)).toBe(status);
  expect(await db.selectFrom('products').selectAll().execute()).toEqual(before);
});
