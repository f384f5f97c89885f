// Runs inside the apps. They write what they do to a file, which outlives them and which replicas share.
import { appendFileSync, existsSync } from 'node:fs';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';

export const record = (kind: string, text: string) => appendFileSync(`${kind}.log`, `${text}\n`);

/** The call with the text `held` lasts until the test makes the file `released`. */
export async function recordWork(text: string) {
  record('handler', text);
  record('process', String(process.pid));
  await setImmediate();
  if (text !== 'held') return;
  while (!existsSync('released')) await sleep(10);
  record('hook', 'the handler has finished');
}
