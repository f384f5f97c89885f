import { definitions, KEYS, openKeyring, openSignIn, Orders, runService } from '@handfast/shop';
import { openDatabase } from '@handfast/shop/database';
import { orderHandlers } from './handlers.ts';
import { inventoryClient } from './inventory.ts';
import { keepRecovering } from './recovery.ts';
import { migrations, type Tables } from './tables.ts';

await runService('orders', async (mesh, settings) => {
  const signIn = await openSignIn('orders', settings, mesh.log);
  const keyring = await openKeyring('orders', [KEYS.address, KEYS.receipt], settings, mesh.log);
  const db = await openDatabase<Tables>('orders', migrations, settings);
  const parts = { db, keyring, inventory: inventoryClient(mesh) };

  await mesh.serveGrpc(Orders.service, orderHandlers(parts, signIn, mesh.log), definitions);
  return { drain: keepRecovering(parts, mesh.log), close: () => db.destroy() };
});
