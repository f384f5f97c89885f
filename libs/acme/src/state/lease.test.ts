import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { folderStore } from './folder-store.ts';
import { contender } from './lease.ts';
import { withEntry } from './state.ts';
import { stateStoreOf } from './store.ts';

const scratch = mkdtempSync(join(tmpdir(), 'handfast-acme-'));
afterAll(() => rmSync(scratch, { recursive: true }));
const stateStoreIn = (name) => stateStoreOf(folderStore(join(scratch, name)), 'ca');
const withKey = (key) => (state) => ({ ...state, account: { key } });

test('of many who saw the same state, one gets the lease, and the next gets it on release', async () => {
  const stateStore = stateStoreIn('race');
  const snapshot = await stateStore.read();
  const leases = (await Promise.all(Array.from({ length: 5 }, () => contender(stateStoreIn('race'))(snapshot)))).filter(
    Boolean,
  );
  expect(leases).toHaveLength(1);
  expect(await contender(stateStore)(await stateStore.read())).toBeUndefined();

  await leases[0].release();
  expect(await contender(stateStore)(snapshot)).toBeUndefined();
  const next = await contender(stateStore)(await stateStore.read());
  expect(next).toBeDefined();
  await next.release();
});

test('a holder that falls silent is replaced after 15 seconds, and can then change nothing', async () => {
  const stateStore = stateStoreIn('stall');
  const stalled = await contender(stateStore)(await stateStore.read());
  let now = 0;
  const contend = contender(stateStore, () => now);
  const at = async (time) => ((now = time), contend(await stateStore.read()));

  expect(await at(0)).toBeUndefined();
  await stalled.update(withKey('still alive'));
  expect(await at(20_000)).toBeUndefined();
  expect(await at(34_999)).toBeUndefined();
  // The holder's own heartbeat may land in between, which rightly starts the count again.
  const successor = (await at(50_000)) ?? (await at(65_000));
  await successor.update(withKey('successor'));

  await expect(stalled.update(withKey('late'))).rejects.toThrow(/took over/);
  expect(stalled.signal.aborted).toBe(true);
  await stalled.release();
  expect((await stateStore.read()).state).toMatchObject({
    account: { key: 'successor' },
    holder: successor.state.holder,
  });
  await successor.release();
});

test('the folder is private and keeps itself out of git', async () => {
  await stateStoreIn('private').write({ revision: 1, state: { version: 1, entries: {} } });
  expect(['', 'ca.json'].map((name) => statSync(join(scratch, 'private', name)).mode & 0o777)).toEqual([0o700, 0o600]);
  expect(readFileSync(join(scratch, 'private/.gitignore'), 'utf8')).toBe('*\n');
});

test.each([
  ['cut off', '{"revision":1,"state":{"account":{"key":"SECRET'],
  ['empty', ''],
  ['newer', '{"revision":1,"state":{"version":2,"entries":{},"key":"SECRET"}}'],
])('state that is %s is refused, not quoted and not replaced', async (name, text) => {
  const stateStore = stateStoreIn(name);
  await stateStore.write({ revision: 1, state: { version: 1, entries: {} } });
  writeFileSync(join(scratch, name, 'ca.json'), text);
  await expect(stateStore.read()).rejects.toThrow(/^(?![^]*SECRET).*is damaged, or was written by a newer/);
  await stateStore.write({ revision: 1, state: { version: 1, entries: {} } }).catch(() => {});
  expect(readFileSync(join(scratch, name, 'ca.json'), 'utf8')).toBe(text);
});

test('entries are forgotten a week after their last use', () => {
  const entries = { expired: { current: { certificate: { notAfter: 1 } } }, held: { backoff: { retryAt: 9e9 } } };
  expect(Object.keys(withEntry({ entries }, 'new', {}, 8 * 86_400_000).entries)).toEqual(['held', 'new']);
});
