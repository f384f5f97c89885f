// Loaded into each service of the soak. It answers any message with what the process holds after collecting garbage.
import { readdirSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';
import { isMainThread } from 'node:worker_threads';

async function report() {
  // Native objects go in a later pass than their wrappers.
  globalThis.gc();
  await nextTurn();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  // Compiled code goes on growing for a long while, and is no leak.
  const { code_and_metadata_size: code, bytecode_and_metadata_size: bytecode } = getHeapCodeStatistics();
  process.send({ heap: heapUsed + external - code - bytecode, rss, descriptors: readdirSync('/dev/fd').length });
}

if (isMainThread) {
  process.on('message', report);
  process.channel.unref();
}
