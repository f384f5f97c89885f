import { describe, expect, test } from '@jest/globals';
import { simulate } from '../../fixtures/simulated-service.ts';
import { Balancer } from './balancer.ts';
import { Health } from './health.ts';

const SEEDS = [0, 1];
const overSeeds = (scenario) => SEEDS.map((seed) => simulate({ seed, ...scenario }));
const shares = (scenario, ...window) => overSeeds(scenario).map(({ shareOf }) => shareOf(0, ...window));
const most = (values) => Math.max(...values);
const furthestFrom = (share, values) => most(values.map((value) => Math.abs(value - share)));

const SICKNESSES = {
  slow: (ms) => ({ ms: ms + 400 }),
  failing: () => ({ ms: 1, outcome: 'failed' }),
  frozen: () => ({ ms: 15_000, outcome: 'lost' }),
};

describe.each(Object.keys(SICKNESSES))('a replica that is %s', (name) => {
  const sickBetween =
    (from, to, usualMs) =>
    ({ replica, now, random }) => {
      const ms = usualMs * (0.5 + random());
      return replica === 0 && now >= from * 1000 && now < to * 1000 ? SICKNESSES[name](ms) : { ms };
    };

  test.each([
    [2, 2, 0],
    [2, 2, 5],
    [2, 50, 5],
    [3, 2, 5],
  ])('of %i that take %i ms, from second %i on, gets under 2%% of the calls', (replicas, ms, from) => {
    const scenario = { replicas, seconds: from + 20, answer: sickBetween(from, Infinity, ms) };
    expect(most(shares(scenario, from))).toBeLessThan(0.02);
  });

  test.each([20, 1])('has its share back within 30 seconds of its recovery, at %i calls a second', (perSecond) => {
    expect(furthestFrom(0.5, shares({ perSecond, seconds: 110, answer: sickBetween(5, 60, 2) }, 90))).toBeLessThan(
      0.06,
    );
  });

  test('is not taken out if the others are the same', () => {
    for (const { shareOf, ejected } of overSeeds({ seconds: 20, answer: () => SICKNESSES[name](2) })) {
      expect(ejected).toEqual([]);
      expect(shareOf(0)).toBeCloseTo(0.5, 1);
    }
  });
});

describe('healthy replicas share the load evenly', () => {
  test.each([
    ['at one call a second', { perSecond: 1, seconds: 100, answer: ({ random }) => ({ ms: 1 + 20 * random() }) }],
    ['after a slow first call', { perSecond: 1, seconds: 20, answer: ({ number }) => ({ ms: number ? 2 : 900 }) }],
    ['in bursts', { perSecond: 10, burst: 50, seconds: 4, answer: ({ random }) => ({ ms: 20 * random() }) }],
    ['with a long tail', { seconds: 30, answer: ({ random }) => ({ ms: random() < 0.1 ? 2000 : 2 }) }],
    [
      'with a slow method and a quick one in turn',
      { perSecond: 20, seconds: 100, answer: ({ number }) => ({ ms: number % 2 ? 500 : 2 }) },
    ],
    ['when one is a little further away', { seconds: 10, answer: ({ replica }) => ({ ms: replica ? 1 : 6 }) }],
    [
      'when one holds all the long polls',
      { seconds: 20, answer: ({ replica, number }) => ({ ms: replica === 0 && number < 100 ? 1e6 : 2 }) },
    ],
    [
      'with streams that stay open',
      {
        seconds: 20,
        callAt: (number) => ({ isStream: number % 2 === 0 && number < 400 }),
        answer: ({ number }) => ({ ms: number % 2 === 0 && number < 400 ? 1e6 : 2 }),
      },
    ],
  ])('%s', (_, scenario) => {
    expect(furthestFrom(0.5, shares(scenario))).toBeLessThan(0.1);
  });
});

describe('no sound replica is ejected', () => {
  const failIf = (isBad) => (call) => (call.now >= 2000 && isBad(call) ? { ms: 1, outcome: 'failed' } : { ms: 5 });
  test.each([
    ['for every other request', { answer: failIf(({ number }) => number % 2) }],
    ['for every other request of a burst', { perSecond: 5, burst: 20, answer: failIf(({ number }) => number % 2) }],
    ['for every third request, of three replicas', { replicas: 3, answer: failIf(({ number }) => number % 3 === 0) }],
    ['for runs of bad requests', { answer: failIf(({ number }) => number % 100 < 30) }],
    ['for nine requests in ten', { answer: failIf(({ random }) => random() < 0.9) }],
    ['for one in five, of ten replicas', { replicas: 10, answer: failIf(({ random }) => random() < 0.2) }],
    ['for requests that it rejects', { answer: ({ replica }) => ({ outcome: replica ? 'ok' : 'rejected' }) }],
    ['for calls over a rate', { answer: ({ replica }) => ({ outcome: replica ? 'ok' : 'refused' }) }],
    [
      'for one method that fails only there',
      {
        callAt: (number) => ({ route: number % 3 ? '/good' : '/bad' }),
        answer: failIf(({ replica, route }) => replica === 0 && route === '/bad'),
      },
    ],
  ])('%s', (_, scenario) => {
    expect(overSeeds({ seconds: 10, ...scenario }).flatMap(({ ejected }) => ejected)).toEqual([]);
  });
});

test.each(['failed', 'rejected', 'refused'])('quick answers that are %s attract no calls', (outcome) => {
  for (const share of [0.3, 0.6, 1]) {
    const answer = ({ replica, random }) => (replica === 0 && random() < share ? { ms: 1, outcome } : { ms: 200 });
    expect(most(shares({ seconds: 10, answer }))).toBeLessThan(0.56);
  }
});

test.each([
  ['half of its calls', 2, ({ replica, random }) => replica === 0 && random() < 0.5, 0.1],
  [
    'every call, beside a method that fails everywhere',
    2,
    ({ replica, number }) => replica === 0 || number % 4 === 0,
    0.04,
  ],
  ['every call, as does a second of three', 3, ({ replica }) => replica < 2, 0.02],
])('a replica that fails %s is ejected', (_, replicas, isBad, share) => {
  const answer = (call) => (isBad(call) ? { outcome: 'failed' } : {});
  expect(most(shares({ replicas, seconds: 20, answer }))).toBeLessThan(share);
});

test('a replica that was ejected is called at once when the last other one fails', () => {
  const answer = ({ replica, now }) => ({ outcome: replica === (now < 30_000 ? 0 : 1) ? 'failed' : 'ok' });
  for (const { shareOf, reasons } of overSeeds({ seconds: 40, answer })) {
    expect(shareOf(1, 30)).toBeLessThan(0.04);
    expect(reasons).toEqual([undefined, 'failing']);
  }
});

test('trials come after growing pauses, of ten seconds at most', () => {
  const { calls } = simulate({ seed: 0, seconds: 40, answer: ({ replica }) => (replica ? {} : { outcome: 'failed' }) });
  const times = calls.filter(({ replica }) => replica === 0).map(({ now }) => now);
  const pauses = times.slice(1).map((time, at) => Math.round((time - times[at]) / 1000));
  expect(pauses.filter(Boolean)).toEqual([1, 2, 4, 8, 10, 10]);
});

test('a retry goes to the replica that it tried longest ago, and waits for a connection to that', () => {
  const balancer = new Balancer();
  const all = [0, 1, 2].map(() => ({ health: new Health(), isShort: false }));
  const [a, b, c] = all.map(({ health }) => health);
  const chosen = (tried, accessTo = (_candidate) => 'now') => all.indexOf(balancer.choose(all, accessTo, tried, 0));
  expect([chosen([a, b]), chosen([c, a]), chosen([a, b, c]), chosen([a, b, c, a])]).toEqual([2, 1, 0, 1]);
  expect(chosen([a, b], ({ health }) => (health === c ? 'soon' : 'now'))).toBe(-1);
  expect(all.map(({ isShort }) => isShort)).toEqual([false, false, true]);
  expect(chosen([a, b], ({ health }) => (health === c ? 'never' : 'now'))).toBe(0);
});
