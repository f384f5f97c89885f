import { runService } from '@handfast/shop';
import { openDatabase } from '@handfast/shop/database';
import { inventoryApi } from './api.ts';
import { migrations, type Tables } from './tables.ts';

await runService('inventory', async (mesh, settings) => {
  const db = await openDatabase<Tables>('inventory', migrations, settings);
  const api = await inventoryApi(db, mesh.log);
  await mesh.serveHttps(api);
  return { close: () => db.destroy() };
});
