import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { RateBuckets } from './rate-buckets.ts';

const ratesOf = (perSecond) => ({
  rate: new Map(Object.entries(perSecond).map(([id, each]) => [id, { perSecond: each }])),
  names: new Map([['web', 'web']]),
  allow: new Map(),
});

/** How many calls are let through at one instant. */
function drain(buckets, id, now) {
  let calls = 0;
  while (calls < 5000 && !buckets.take(id, now)) calls++;
  return calls;
}

const rate = fc.constantFrom(1 / 3600, 1 / 60, 0.5, 1, 1.5, 10 / 3, 10);
const pause = fc.oneof(fc.constant(0), fc.nat(300), fc.nat(5000));

test('over any span, no caller gets more than its rate and a burst, through evictions and reloads', () => {
  const call = fc.record({ id: fc.constantFrom('web', 'a', 'b', 'c', 'd'), pause, reloads: fc.boolean() });
  const property = fc.property(rate, fc.array(call, { maxLength: 200, size: 'max' }), (perSecond, calls) => {
    const buckets = new RateBuckets(ratesOf({ '*': perSecond }), 2);
    const passed = { web: [], a: [], b: [], c: [], d: [] };
    let [now, excess, size] = [0, 0, 0];
    for (const { id, pause: ms, reloads } of calls) {
      now += ms;
      if (reloads) buckets.reload(ratesOf({ '*': perSecond }), now);
      passed[id].push(...Array(drain(buckets, id, now)).fill(now));
      for (const [index, since] of passed[id].entries())
        excess = Math.max(excess, passed[id].length - index - ((now - since) / 1000) * perSecond);
      size = Math.max(size, buckets.size);
    }
    expect(excess).toBeLessThanOrEqual(Math.max(1, perSecond) + 1e-6);
    expect(size).toBeLessThanOrEqual(3);
  });
  fc.assert(property, { seed: 429 });
});

test('the wait that a refusal names is enough, and no longer than need be', () => {
  const property = fc.property(rate, fc.array(pause), (perSecond, pauses) => {
    const buckets = new RateBuckets(ratesOf({ web: perSecond }));
    let now = 0;
    for (const ms of pauses) {
      drain(buckets, 'web', (now += ms));
      const { waitMs } = buckets.take('web', now);
      expect(buckets.take('web', now + waitMs * 0.99)).toBeDefined();
      expect(buckets.take('web', (now += waitMs))).toBeUndefined();
    }
  });
  fc.assert(property, { seed: 429 });
});

test("a burst is one second's worth, and at least one call, however long the caller was away", () => {
  const buckets = new RateBuckets(ratesOf({ web: 200, slow: 1 / 60, '*': 10 }));
  for (const now of [0, 1e9])
    expect(['web', 'slow', 'a', 'b'].map((id) => drain(buckets, id, now))).toEqual([200, 1, 10, 10]);
  expect(drain(buckets, 'web', 1e9 + 250)).toBe(50);
});

test('a crowd of strangers takes nothing from a service, and gives up its room once it is quiet', () => {
  const buckets = new RateBuckets(ratesOf({ '*': 10 }), 2);
  expect(['a', 'b', 'c', 'd', 'web'].map((id) => drain(buckets, id, 0))).toEqual([10, 10, 10, 0, 10]);
  expect(['c', 'd'].map((id) => drain(buckets, id, 1000))).toEqual([10, 10]);
});

test('a new rate acts from the moment of the reload', () => {
  const buckets = new RateBuckets(ratesOf({ web: 100 }));
  const after = (rates, now) => (buckets.reload(ratesOf(rates), now), drain(buckets, 'web', now));
  buckets.take('web', 0);
  expect(after({ web: 10 }, 0)).toBe(10);
  expect(after({ '*': 10 }, 0)).toBe(0);
  expect(after({ web: 30 }, 500)).toBe(5 + 20);
  expect(drain(buckets, 'web', 1000)).toBe(15);
  expect(after({ other: 1 }, 1000)).toBe(5000);
  expect(buckets.size).toBe(0);
});
