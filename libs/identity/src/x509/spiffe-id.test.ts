import { describeDuration, parseDuration, printable } from '@handfast/base';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { trustDomainOf } from '../index.ts';

test.each([
  'spiffe://td',
  'spiffe://td/',
  'spiffe://td/a/',
  'spiffe://td//a',
  'spiffe://td/a/../b',
  'spiffe://td/./a',
  'spiffe://TD/a',
  'SPIFFE://td/a',
  'spiffe://td:443/a',
  'spiffe://user@td/a',
  'spiffe://td/a?b',
  'spiffe://td/a#b',
  'spiffe://td/%61',
  'spiffe://td/a\n',
  'spiffe:///a',
  'https://td/a',
  `spiffe://td/${'a'.repeat(2048)}`,
])('%j is not a SPIFFE ID', (text) => {
  expect(trustDomainOf(text)).toBeUndefined();
});

test('whatever passes is read the same way by a URL parser', () => {
  const fragment = fc.constantFrom(
    'a',
    'td',
    'B',
    '.',
    '..',
    '-',
    '/',
    '/',
    '/x',
    ':',
    '@',
    '%2f',
    '?',
    '#',
    '\\',
    ' ',
    '\0',
    'é',
  );
  let passed = 0;
  fc.assert(
    fc.property(fc.array(fragment, { maxLength: 6 }), (parts) => {
      const id = `spiffe://td${parts.join('')}`;
      const domain = trustDomainOf(id);
      if (domain === undefined) return;
      passed++;
      expect(new URL(id)).toMatchObject({ href: id, host: domain, username: '', port: '', search: '', hash: '' });
    }),
    { seed: 20_264, numRuns: 3000 },
  );
  expect(passed).toBeGreaterThan(50);
});

test('lengths of time are read with their unit, and shown rounded', () => {
  expect(['10s', '1.5h', '1h30m', '500ms', ' 2 D '].map(parseDuration)).toEqual([
    10_000, 5_400_000, 5_400_000, 500, 172_800_000,
  ]);
  expect(['10', '', '-1s', '1w', '1e3s', 'h'].map(parseDuration)).toEqual(Array(6).fill(undefined));
  expect([1000, 90_000, 259_000, 86_400_000].map(describeDuration)).toEqual([
    '1 second',
    '90 seconds',
    '4 minutes',
    '1 day',
  ]);
});

test('text from a peer cannot steer a terminal', () => {
  expect(printable('a\u001b[2J\r\n\u009b\u202eé')).toBe('a\\u{1b}[2J\\u{d}\\u{a}\\u{9b}\\u{202e}é');
});
