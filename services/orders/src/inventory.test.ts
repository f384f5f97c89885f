import { status } from '@grpc/grpc-js';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { inventoryClient } from './inventory.ts';

test('a rate limit at inventory is passed on as one, and not as an outage or a refusal of the order', async () => {
  const t = await testMesh({ inventory: { https: 1, allow: { orders: ['*'] }, rate: { orders: '1/h' } }, orders: {} });
  await (await t.join('inventory')).serveHttps((_request, response) => response.end());
  const inventory = inventoryClient(await t.join('orders'));
  await inventory.release('first');
  await expect(inventory.reserve('second', [])).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
});
