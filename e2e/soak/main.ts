// The shop under traffic and faults, each replica a process on loopback. Exits 1 unless every check holds.
import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { table } from '@handfast/bench/table';
import { startShop } from '@handfast/shop-fixtures/shop';
import { keepChatting } from './chat.ts';
import { keepIntruding } from './intruders.ts';
import { PROBE_FLAGS, watchMemory } from './memory.ts';
import { keepOrdering, restock } from './orders.ts';
import { addPeers } from './peer.ts';
import { Run } from './run.ts';
import { SICKNESS_FLAGS } from './sickness.ts';
import { keepReadingSlowly } from './slow-readers.ts';
import { keepStalling } from './stalls.ts';
import { keepRestarting, keepRotating, restartAll, startOperator } from './upheaval.ts';

const [SHORTEST, LONGEST] = [30, 300];
const WRAP_UP_MS = 180_000;
const UNLIMITED = '1000000';

const { values } = parseArgs({ options: { seconds: { type: 'string', default: String(LONGEST) } }, strict: false });
const seconds = Number(values.seconds);
if (!(seconds >= SHORTEST && seconds <= LONGEST) || Object.keys(values).length > 1) {
  console.error(`Usage: npm run test:soak -- [--seconds ${SHORTEST}…${LONGEST}]`);
  process.exit(2);
}

const shop = await startShop({
  // Without Redis there can be only one chat.
  replicas: { gateway: 2, orders: 2, inventory: 2 },
  // All customers come from one address.
  env: { SHOP_REQUESTS_PER_MINUTE: UNLIMITED, SHOP_MESSAGES_PER_MINUTE: UNLIMITED },
  flags: [...PROBE_FLAGS, ...SICKNESS_FLAGS],
});
process.on('exit', () => {
  for (const child of shop.children.values()) child.kill('SIGKILL');
  for (const folder of [shop.data, dirname(shop.mesh.config)]) rmSync(folder, { recursive: true, maxRetries: 5 });
});
function abandon(why) {
  console.error(`✗ ${why}`);
  process.exit(1);
}
setTimeout(() => abandon('The soak did not finish in time.'), seconds * 1000 + WRAP_UP_MS);

let run;
try {
  await addPeers(shop);
  const stock = await restock(shop);
  const [leaves, roots, revoker] = await Promise.all([1, 2, 3].map(() => startOperator(shop)));
  console.error(`Soaking for ${seconds} s…`);
  run = new Run(seconds * 1000);
  const orders = await keepOrdering(run, shop, stock);
  const chat = await keepChatting(run, shop);
  const memory = watchMemory(run, shop);
  keepRotating(run, leaves, roots);
  const chatIsBack = keepRestarting(run, shop, orders.rush);
  keepStalling(run, shop);
  await keepReadingSlowly(run, shop);
  await keepIntruding(run, shop, revoker);
  await run.finished();

  await chat.audit(await chatIsBack);
  await restartAll(run, shop);
  await orders.audit();
  run.checkRequired();
  const counts = [...run.counts].sort().map(([what, count]) => [what, count.toLocaleString('en')]);
  console.log(`${table(['What happened', 'Times'], counts)}\n\n${memory.audit()}\n`);
} catch (error) {
  abandon([...(run?.failures ?? []), error.stack].join('\n✗ '));
}

for (const failure of run.failures) console.log(`✗ ${failure}`);
if (run.failures.size > 0) process.exit(1);
console.log('✓ No confirmed order was lost, no refused peer got in, and memory stayed flat.');
process.exit(0);
