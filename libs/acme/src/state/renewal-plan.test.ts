import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { firstPlan, parseAdvice, replan } from './renewal-plan.ts';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const lasting = (life) => ({ notBefore: 0, obtainedAt: 0, notAfter: life });
const classic = lasting(90 * DAY);
const window = { start: 58 * DAY, end: 62 * DAY };
const planned = replan(firstPlan(classic), classic, { window }, 0, 0.25);

test('without advice, a third of the life is left, or half of a short one', () => {
  expect(firstPlan(classic).at).toBe(60 * DAY);
  expect(firstPlan(lasting(160 * HOUR)).at).toBe(80 * HOUR);
});

test('a time is drawn from the window once, and again only if the window moves', () => {
  expect(planned.at).toBe(59 * DAY);
  expect(replan(planned, classic, { window: { ...window } }, DAY, 0).at).toBe(59 * DAY);
  expect(replan(planned, classic, { failed: true }, DAY, 0).at).toBe(59 * DAY);
  expect(replan(planned, classic, { window: { start: 1000, end: 2000 } }, 3000, 0).at).toBe(1000);
});

test('a CA that calls every new certificate due gets an order every six hours at most', () => {
  const first = replan(firstPlan(classic), classic, { window: { start: -2, end: -1 } }, 0, 0);
  expect(first.at).toBe(6 * HOUR);
  expect(replan(first, classic, { window: { start: 1, end: 2 } }, HOUR, 0).at).toBe(6 * HOUR);
});

test.each([
  [{ window }, 6 * HOUR],
  [{ window, retryAt: 2 * HOUR }, 2 * HOUR],
  [{ window, retryAt: 0 }, 60_000],
  [{ window, retryAt: 30 * DAY }, DAY],
  [{ failed: true }, HOUR],
  [{ failed: true, retryAt: 3 * HOUR }, 3 * HOUR],
])('after %j the CA is asked again in %d ms', (advice, askAt) => {
  expect(replan(planned, classic, advice, 0, 0).askAt).toBe(askAt);
});

test('whatever the window, a sixth of the life is left for retries', () => {
  const time = fc.integer({ min: -400 * DAY, max: 400 * DAY });
  const property = fc.property(
    fc.integer({ min: 10_000, max: 398 * DAY }),
    time,
    time,
    fc.nat(99),
    (life, a, b, percent) => {
      const advice = { window: { start: Math.min(a, b), end: Math.max(a, b) + 1 } };
      const { at, askAt } = replan(firstPlan(lasting(life)), lasting(life), advice, 0, percent / 100);
      return at > 0 && at <= Math.ceil((life * 5) / 6) && askAt >= 1000;
    },
  );
  fc.assert(property, { seed: 9773 });
});

test('advice that is backwards or malformed counts as none', () => {
  const [start, end] = ['2027-01-03T00:00:00Z', '2027-01-07T01:00:00+01:00'];
  expect(parseAdvice({ suggestedWindow: { start, end } }, 5).window).toEqual({
    start: Date.UTC(2027, 0, 3),
    end: Date.UTC(2027, 0, 7),
  });
  const windows = [
    null,
    { start: end, end: start },
    { start, end: start },
    { start: '1', end: '2' },
    { start: 1, end: 2 },
  ];
  for (const body of [null, '<html>', ...windows.map((suggestedWindow) => ({ suggestedWindow }))]) {
    expect(parseAdvice(body, 5)).toEqual({ failed: true });
  }
});
