import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { keyringPath } from '@handfast/shop/keys';
import { afterAll, expect, test } from '@jest/globals';
import { initKeyrings, readKeys, retireKey, rotateKeys, stateOf } from './keyrings.ts';

const data = mkdtempSync(join(tmpdir(), 'handfast-keyrings-'));
afterAll(() => rmSync(data, { recursive: true }));

const text = (service) => readFileSync(keyringPath(data, service), 'utf8');
const kids = (service) => JSON.parse(text(service)).keys.map(({ kid }) => kid);

test('init gives each service only its own keys, readable by their owner alone, and is safe to repeat', async () => {
  await Promise.all([initKeyrings(data), initKeyrings(data)]);
  expect(kids('orders')).toEqual(['address-1', 'receipt-1', 'session-1']);
  expect(kids('gateway')).toEqual(['acme-1', 'session-1']);
  expect(statSync(keyringPath(data, 'orders')).mode & 0o777).toBe(0o600);

  const before = text('orders');
  expect(await initKeyrings(data)).toEqual([]);
  expect(text('orders')).toBe(before);
});

test('a rotation that reached only one of two keyrings is completed by the next run', async () => {
  const before = text('gateway');
  await rotateKeys(data, ['session'], new Date(Date.now() + 600_000));
  writeFileSync(keyringPath(data, 'gateway'), before);
  await initKeyrings(data);
  expect(kids('gateway')).toEqual(['acme-1', 'session-1', 'session-2']);

  const keys = readKeys(data);
  expect(keys.slice(-2).map((key) => stateOf(key, keys, Date.now()))).toEqual(['in use', 'next']);
});

test('only a signing key that has been replaced can be retired', async () => {
  await expect(retireKey(data, 'session-1')).rejects.toThrow('has not been replaced');
  await rotateKeys(data, ['session', 'address'], new Date());
  await expect(retireKey(data, 'address-1')).rejects.toThrow('is needed to open what it sealed');
  await retireKey(data, 'session-1');
  expect(kids('orders')).toEqual(['address-1', 'address-2', 'receipt-1', 'session-2', 'session-3']);
  expect(kids('gateway')).not.toContain('session-1');
});

test('a damaged or lost keyring is never replaced', async () => {
  const path = keyringPath(data, 'orders');
  writeFileSync(path, '{"version": 1, "ke');
  await expect(initKeyrings(data)).rejects.toThrow('is not JSON, or is cut off');
  expect(text('orders')).toBe('{"version": 1, "ke');

  rmSync(path);
  writeFileSync(join(data, 'orders.db'), '');
  await expect(initKeyrings(data)).rejects.toMatchObject({ code: 'KEYRING_LOST' });
  await expect(rotateKeys(data, [], new Date())).rejects.toMatchObject({ code: 'KEYRING_LOST' });
  expect(existsSync(path)).toBe(false);
});
