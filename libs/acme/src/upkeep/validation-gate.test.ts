import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Visits } from '../challenges/visits.ts';
import { NotReached, validationGate } from './validation-gate.ts';

const MINUTE = 60_000;
const DAY = 86_400_000;
const SERVER_FAILURE = 0x8182;
const answers = [{ type: 'http-01', domain: 'shop.test', token: 'token', keyAuthorization: 'token.proof' }];

const dns = createSocket('udp4', (query, { port, address }) => {
  query.writeUInt16BE(SERVER_FAILURE, 2);
  dns.send(query, port, address);
});
beforeAll(() => once(dns.bind(0, '127.0.0.1'), 'listening'));
afterAll(() => dns.close());

/** What the gate says to a renewal after three failed guesses, the last of them at `time`. */
function afterGuesses(time) {
  const settings = { selfCheck: 'auto', dnsServers: [`127.0.0.1:${dns.address().port}`] };
  const view = { visits: new Visits([]), otherCas: [] };
  const gate = validationGate(settings, view, new AbortController().signal, false);
  return gate(answers, {
    current: { certificate: { notAfter: Date.now() + 10 * DAY } },
    backoff: { refusedAt: [time - 5 * MINUTE, time - 4 * MINUTE, time], awaited: { since: time, spentOn: 'none' } },
  });
}

test('guesses that were made while the clock was far ahead do not hold up a renewal', async () => {
  expect(await afterGuesses(Date.now())).toBeInstanceOf(NotReached);
  expect(await afterGuesses(Date.now() + 30 * DAY)).toBe('none');
});
