import { expect, test } from '@jest/globals';
import { weigh } from './patience.ts';

const MINUTE = 60_000;
const minutes = (situation) => weigh({ since: 0, visited: false, ...situation }).at / MINUTE;
const renewing = { current: { notAfter: 1000 * MINUTE } };

test.each([
  ['the name leads here', { verdict: 'here' }, 0, 0],
  ['it leads elsewhere', { verdict: 'elsewhere' }, 10, Infinity],
  ['it leads elsewhere, whoever calls', { verdict: 'elsewhere', visited: true }, 10, Infinity],
  ['the address is silent', { verdict: 'silent' }, 0.5, 10],
  ['the address is silent, and requests arrive', { verdict: 'silent', visited: true }, 0, 0],
  ['the CA may see more', { verdict: 'unsure' }, 0.5, 10],
  ['the CA may see more, and requests arrive', { verdict: 'unsure', visited: true }, 0, 10],
  ['old replicas have another challenge', { verdict: 'silent', visited: true, newChallenge: true }, 5, 5],
  ['the command cannot tell', { verdict: 'silent', alone: true }, 0, 0],
  ['a renewal cannot tell', { verdict: 'silent', ...renewing }, 0, 0],
  ['a renewal leads elsewhere', { verdict: 'elsewhere', ...renewing }, 10, 10],
  ['the certificate is about to end', { verdict: 'elsewhere', current: { notAfter: 4 * MINUTE } }, 1, 1],
  ['it is revoked', { verdict: 'elsewhere', current: { ...renewing.current, revoked: true } }, 0, 0],
])('the wait when %s', (_, situation, auto, strict) => {
  expect(['auto', 'strict'].map((selfCheck) => minutes({ ...situation, selfCheck }))).toEqual([auto, strict]);
});

test("three guesses an hour leave one of the CA's validations for better evidence", () => {
  const guessed = { selfCheck: 'auto', verdict: 'silent', spentOn: 'none', refusedAt: [0, MINUTE, 5 * MINUTE] };
  expect([guessed, { ...guessed, visited: true }].map(minutes)).toEqual([60, 0]);
});
