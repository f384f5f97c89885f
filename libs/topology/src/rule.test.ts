import { posix } from 'node:path';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ambiguityIn, parseRule } from './index.ts';

const api = { name: 'api', encodedSlashes: false };
const get = (path) => ({ protocol: 'https', method: 'GET', path });
const rpc = (path) => ({ protocol: 'grpc', path });

test.each([
  [
    'GET /a',
    [get('/a')],
    [get('/a/'), get('/A'), get('/ab'), get('/a/b'), { ...get('/a'), method: 'HEAD' }, rpc('/a')],
  ],
  ['GET /', [get('/')], [get('/a')]],
  ['GET /a/*', [get('/a/1')], [get('/a'), get('/a/'), get('/a/1/'), get('/a/1/2')]],
  ['GET /a/**', [get('/a/1'), get('/a/1/2')], [get('/a'), get('/a/'), get('/a/1/'), get('/ab/1')]],
  ['GET /**/z', [get('/a/z'), get('/z/z/z')], [get('/z'), get('/a/z/b')]],
  ['GET /café', [get('/caf%C3%A9'), get('/caf%c3%a9')], [get('/cafe')]],
  ['a.B/C', [rpc('/a.B/C')], [rpc('/a.B/CD'), rpc('/a.B/c'), rpc('/x.a.B/C'), get('/a.B/C')]],
  ['a.B/*', [rpc('/a.B/C')], [rpc('/a.BC/D'), rpc('/a.B/'), rpc('/a.B/../x.Y/Z'), { protocol: 'tcp' }]],
  ['tcp', [{ protocol: 'tcp' }], [get('/'), rpc('/a.B/C')]],
  ['*', [{ protocol: 'tcp' }, get('/a'), rpc('/a.B/C')], []],
])('%s allows what it says and no more', (text, allowed, denied) => {
  const rule = parseRule(text, api);
  expect([...allowed, ...denied].filter((action) => rule.matches(action))).toEqual(allowed);
});

test.each([
  '',
  '**',
  '*/*',
  'a.*/B',
  'a.B',
  'a.B/C*',
  'GET',
  'GET/a',
  'GET a',
  '* /a',
  'GET /a*',
  'GET /a?b',
  'GET /a/../b',
  'GET /a /b',
  `GET /${'a'.repeat(1024)}`,
])('%j is not a rule', (text) => {
  expect(parseRule(text, api)).toEqual({ problem: expect.any(String), fix: expect.any(String) });
});

test('a pattern matches exactly what the equivalent regular expression does', () => {
  const pattern = fc.array(fc.constantFrom('a', 'b', '*', '**'), { minLength: 1, maxLength: 5 });
  const path = fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 7 });
  fc.assert(
    fc.property(
      pattern,
      path,
      fc.constantFrom('', '/'),
      fc.constantFrom('', '/'),
      (parts, segments, ruleEnd, pathEnd) => {
        const source = parts.map((part) => ({ '*': '/[^/]+', '**': '(/[^/]+)+' })[part] ?? `/${part}`).join('');
        const target = `/${segments.join('/')}${pathEnd}`;
        expect(parseRule(`GET /${parts.join('/')}${ruleEnd}`, api).matches(get(target))).toBe(
          new RegExp(`^${source}${ruleEnd}$`).test(target),
        );
      },
    ),
    { seed: 20_266, numRuns: 3000 },
  );
});

test('many wildcards against a long path come to an end', () => {
  expect(parseRule(`GET ${'/**'.repeat(300)}/z`, api).matches(get('/a'.repeat(8000)))).toBe(false);
});

test('a path that passes has the same segments for every reader, however often it is decoded', () => {
  const fragment = fc.constantFrom(
    '/',
    '/',
    'a',
    'a',
    '.',
    '..',
    '%2e',
    '%2F',
    '%5c',
    '%25',
    '2e',
    '%32',
    '%',
    '%20',
    '%C3%A9',
    '\\',
    ';',
    '#',
    '\t',
    '@',
    ':',
  );
  let passed = 0;
  fc.assert(
    fc.property(fc.array(fragment, { maxLength: 7 }), (parts) => {
      const path = `/${parts.join('')}`;
      if (ambiguityIn(path, api)) return;
      passed++;
      const decoded = decodeURIComponent(path);
      expect(new URL(path, 'https://api').pathname).toBe(path);
      expect(posix.normalize(decoded)).toBe(decoded);
      expect(decoded.split('/')).toHaveLength(path.split('/').length);
      expect(decoded).not.toMatch(/%[0-9a-f]{2}|\\/i);
    }),
    { seed: 20_267, numRuns: 3000 },
  );
  expect(passed).toBeGreaterThan(300);
});

test('no text crashes the rule parser, and only "*" allows across protocols', () => {
  const fragment = fc.oneof(
    fc.constantFrom('GET', 'tcp', ' ', '/', '*', '**', 'a.B', '%', '\ud800'),
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  fc.assert(
    fc.property(fc.array(fragment, { maxLength: 6 }), (parts) => {
      const rule = parseRule(parts.join(''), api);
      const allowed = [{ protocol: 'tcp' }, get('/a.B/C'), rpc('/a.B/C')].filter((action) => rule.matches?.(action));
      expect(allowed.length <= 1 || parts.join('') === '*').toBe(true);
    }),
    { seed: 20_268, numRuns: 3000 },
  );
});
