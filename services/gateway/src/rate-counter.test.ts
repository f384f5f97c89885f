import { expect, test } from '@jest/globals';
import { memoryCounter, networkOf } from './rate-counter.ts';

test('each key has its own total, which starts again after a minute', async () => {
  let now = 0;
  const count = memoryCounter(() => now);
  await count('a', 5);
  now = 45_000;
  expect([await count('a', 1), await count('b', 1)]).toEqual([
    { total: 6, secondsLeft: 15 },
    { total: 1, secondsLeft: 60 },
  ]);
  now = 60_000;
  expect([(await count('a', 1)).total, (await count('b', 1)).total]).toEqual([1, 2]);
});

test('an IPv6 /64 is one client, and so are both spellings of an IPv4 address', () => {
  expect(networkOf('2001:db8::1')).toBe(networkOf('2001:db8:0:0:ffff::2'));
  expect(networkOf('2001:db8::1')).not.toBe(networkOf('2001:db8:0:1::1'));
  expect(networkOf('::ffff:192.0.2.1')).toBe(networkOf('192.0.2.1'));
  expect(networkOf('::ffff:192.0.2.1')).not.toBe(networkOf('::ffff:192.0.2.2'));
});
