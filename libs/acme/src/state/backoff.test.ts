import { expect, test } from '@jest/globals';
import { refusal } from '../faults/faults.ts';
import { afterFailure, backoffTimer, beforeAttempt, endAtAGlance, parseRetryAfter } from './backoff.ts';

const MINUTE = 60_000;
const fault = (type, facts) => refusal('No', { type: `urn:ietf:params:acme:error:${type}` }, facts);

function attemptTimes(faults) {
  let backoff;
  return faults.map((each) => {
    const now = backoff?.retryAt ?? 0;
    backoff = afterFailure(beforeAttempt(backoff, '', now), each, now, 0);
    return now;
  });
}

test('failed validations stay under five in any hour', () => {
  const times = attemptTimes(Array(40).fill(fault('connection', { challenge: 'http-01' })));
  expect(times.slice(0, 5)).toEqual([0, 1, 5, 21, 81].map((minutes) => minutes * MINUTE));
  expect(times.slice(4).every((time, index) => time - times[index] > 60 * MINUTE)).toBe(true);
});

test('an outage is retried within seconds, then every quarter of an hour, and does not slow the first refusal', () => {
  const times = attemptTimes([...Array(30).fill(fault('serverInternal', { status: 500 })), fault('caa'), fault('caa')]);
  expect(times.slice(0, 4)).toEqual([0, 2000, 6000, 14_000]);
  expect([times[30] - times[29], times[31] - times[30]]).toEqual([15 * MINUTE, MINUTE]);
});

test('a process that dies in every attempt still slows down', () => {
  const backoff = Array.from({ length: 8 }).reduce((previous) => beforeAttempt(previous, '', 0), undefined);
  expect(backoff).toMatchObject({ retryAt: 256_000, failures: 0 });
});

test('a wait that was recorded by a clock years ahead lasts only its length', () => {
  let elapsed = 0;
  const endOf = backoffTimer(() => elapsed);
  const backoff = afterFailure(beforeAttempt(undefined, '', 9e12), fault('caa'), 9e12, 0);
  expect(endOf(backoff, 0)).toBe(MINUTE);
  elapsed = MINUTE;
  expect(endOf(backoff, MINUTE)).toBe(MINUTE);
});

test('a command that runs once heeds a wait, but not one that was recorded by a clock far ahead', () => {
  const failedAt = (time) => afterFailure(beforeAttempt(undefined, '', time), fault('caa'), time, 0);
  expect([0, 9e12].map((time) => endAtAGlance(failedAt(time), 0))).toEqual([MINUTE, 0]);
  const [ahead, retryAt] = [10 * MINUTE, 24 * 60 * MINUTE];
  const held = afterFailure(
    beforeAttempt(undefined, '', ahead),
    fault('rateLimited', { status: 429, retryAt }),
    ahead,
    0,
  );
  expect(endAtAGlance(held, 0)).toBe(retryAt);
});

test('Retry-After is obeyed up to eight days, and a rate limit without one waits a minute', () => {
  const wait = (retryAt) => attemptTimes(Array(2).fill(fault('rateLimited', { status: 429, retryAt })))[1];
  expect([90 * MINUTE, 1e15, undefined].map(wait)).toEqual([90 * MINUTE, 8 * 24 * 60 * MINUTE, MINUTE]);
});

test.each([
  ['120', 120_005],
  [' 0 ', 5],
  ['Sun, 06 Nov 1994 08:50:37 GMT', 60_005],
  ['Sunday, 06-Nov-94 08:50:37 GMT', 60_005],
  ['Sun Nov  6 08:50:37 1994', 60_005],
  ['Sun, 06 Nov 1994 08:00:00 GMT', 5],
  ['-1', undefined],
  ['soon 2', undefined],
  [undefined, undefined],
])("Retry-After: %s is read against the CA's clock", (header, expected) => {
  expect(parseRetryAfter(header, 'Sun, 06 Nov 1994 08:49:37 GMT', 5)).toBe(expected);
});
