import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { folderStore } from '../state/folder-store.ts';
import { stateStoreOf } from '../state/store.ts';
import { rollCall } from './roll-call.ts';

const NAME = 'ca.test-0123456789abcdef';
const FIRST = { version: 1, account: { key: 'key' }, entries: { one: { domains: ['shop.test'] } } };

const root = mkdtempSync(join(tmpdir(), 'handfast-roll-call-'));
afterAll(() => rmSync(root, { recursive: true }));

function otherCa() {
  const store = folderStore(mkdtempSync(join(root, 'store-')));
  const stateStore = stateStoreOf(store, NAME);
  let now = 0;
  const mayBeInUse = rollCall(() => now);
  return {
    stateStore,
    /** The first release copies the fields that it does not know, and hands back any lease that it finds abandoned. */
    async writeAsFirstRelease() {
      const { revision, state } = await stateStore.read();
      await store.write(NAME, revision + 1, JSON.stringify({ ...state, ...FIRST, holder: undefined }));
    },
    async askAt(...seconds) {
      const answers = [];
      for (const second of seconds) {
        now = second * 1000;
        answers.push(await mayBeInUse([{ name: NAME, stateStore, ...(await stateStore.read()) }]));
      }
      return answers;
    },
  };
}

test('replicas of the first release count as running until they leave a lease alone, and their state stays whole', async () => {
  const { stateStore, writeAsFirstRelease, askAt } = otherCa();
  await writeAsFirstRelease();
  expect(await askAt(0, 2, 45)).toEqual([true, true, true]);
  await writeAsFirstRelease();
  expect(await askAt(47, 49, 98, 99, 101)).toEqual([true, true, true, false, false]);
  const { revision, state } = await stateStore.read();
  expect(state).toEqual({ ...FIRST, stamp: revision });
});

test('a document that this release wrote last needs no wait', async () => {
  const { stateStore, askAt } = otherCa();
  await stateStore.write({ revision: 1, state: FIRST });
  expect(await askAt(0)).toEqual([false]);
});

test('a document that cannot be written holds up the order for one silence, and does not fail it', async () => {
  let now = 0;
  const mayBeInUse = rollCall(() => now);
  const stateStore = { write: () => Promise.reject(new Error('permission denied')) };
  const others = [{ name: NAME, revision: 1, state: { version: 1, entries: {} }, stateStore }];
  expect(await mayBeInUse(others)).toBe(true);
  now = 49_000;
  expect(await mayBeInUse(others)).toBe(true);
  now = 50_000;
  expect(await mayBeInUse(others)).toBe(false);
});
