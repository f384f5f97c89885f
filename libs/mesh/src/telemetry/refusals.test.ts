import { HandfastError } from '@handfast/base';
import { recorder } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { Refusals } from './refusals.ts';

test('callers that stay over their rates push no other refusal out of the log or the recent ones', () => {
  const log = recorder();
  const refusals = new Refusals(log, () => {});
  const refuse = (code, peer) =>
    refusals.record({ protocol: 'https', direction: 'inbound', peer }, new HandfastError(code, 'No', 'Stop.'));

  refuse('CERT_REVOKED', 'thief');
  for (let window = 0; window < 20; window++) {
    for (let caller = 0; caller < 200; caller++) refuse('RATE_LIMITED', `greedy-${window * 3 + caller}`);
    refuse('POLICY_DENIED', 'lost');
    refusals.flush();
  }
  for (const [codes, limited] of [
    [log.codes(), 200],
    [refusals.recent.map(({ code }) => code), 10],
  ]) {
    expect(codes.filter((code) => code !== 'RATE_LIMITED')).toEqual([
      'CERT_REVOKED',
      ...Array(20).fill('POLICY_DENIED'),
    ]);
    expect(codes).toHaveLength(21 + limited);
  }
  expect(log.lines.at(-1).withheld).toEqual({ RATE_LIMITED: 190 });
});
