// Loaded into each service of the soak. It answers any message with what the process holds after collecting garbage.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { holdings } from '../fixtures/holdings.ts';

async function report() {
  // Native objects go in a later pass than their wrappers.
  globalThis.gc();
  await nextTurn();
  globalThis.gc();
  process.send(holdings());
}

if (isMainThread) {
  process.on('message', report);
  process.channel.unref();
}
