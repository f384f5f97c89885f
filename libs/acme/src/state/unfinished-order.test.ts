import { expect, test } from '@jest/globals';
import { misbehaved, refusal } from '../faults/faults.ts';
import { afterFailure, beforeAttempt } from './backoff.ts';
import { orderAfterFailure } from './unfinished-order.ts';

const WEEK = 7 * 86_400_000;

test.each([
  ['is unusable', misbehaved('a certificate is damaged')],
  ['cannot be downloaded', refusal('No', {}, { status: 502 })],
])('while every certificate %s, a week spends four of the five that are allowed', (_, fault) => {
  let entry = {};
  let certificates = 0;
  for (let now = 0; now < WEEK; now = entry.backoff.retryAt) {
    if (!entry.order) certificates++;
    const backoff = afterFailure(beforeAttempt(entry.backoff, '', now), fault, now, 0);
    entry = orderAfterFailure(entry.order ?? { issued: true }, backoff, fault);
  }
  expect(certificates).toBe(4);
});
