import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ambiguityIn, encodedSlashesFix, generateManifests, parseTopology, ruleFor } from './index.ts';

const [OFF, ON] = [{ encodedSlashes: false }, { encodedSlashes: true }];
const meshWith = (lines) =>
  parseTopology(
    `trustDomain: t.internal\nservices:\n  files:\n    https: 7004\n    ${lines.join('\n    ')}`,
    'mesh.yaml',
  );
const filesWith = (...lines) => meshWith(lines).services.get('files');
const encoded = (text, times) => (times === 0 ? text : encoded(encodeURIComponent(text), times - 1));

test.each([
  '@scope/pkg',
  '2026/12/a.pdf',
  'a%2Fb',
  '100%25',
  'https://example.com//a?b=c#d',
  '.a/..b/.../c.',
  'é/%E9',
  encoded('a/b', 7),
])('the ID %s needs encodedSlashes, and the fix says so', (id) => {
  const path = `/files/${encodeURIComponent(id)}`;
  expect([ambiguityIn(path, OFF), ambiguityIn(path, ON)]).toEqual([expect.any(String), undefined]);
  expect(encodedSlashesFix(path, { name: 'files' })).toContain('`encodedSlashes: true` under services.files');
});

test.each([
  ...[
    '..%2Fa',
    'a%2F..',
    'a%2f.%2fb',
    '%252e%252E',
    '.%252e',
    '%25252e',
    '..%252Fa',
    '..%255Ca',
    'a%2F..%3Bb',
    'a%2F..%3F',
    'a%2F..%23',
    'a%2F.%2509.',
    'a%2F..%20',
    '%2520..',
    '..%2500',
    '%252%250Ae',
    '%25%2532%2565',
    '%25zz%2F%252e',
  ].map((segment) => [segment, 'has a . or .. segment once it is decoded']),
  [encoded('a/b', 9), 'is encoded more than 8 times'],
  ['a%2Fb%5Cc', 'has an encoded backslash'],
  ['a%2F%2e%2e', 'encodes a character that needs no encoding'],
  ['a%2F%00', 'has an encoded control character'],
  ['a%2F%FF', 'has a percent escape that is not UTF-8'],
  ['a%2Fb/..', 'has a . or .. segment'],
])('with encodedSlashes, %s is still refused: it %s', (segment, ambiguity) => {
  expect(ambiguityIn(`/files/${segment}`, ON)).toBe(ambiguity);
  expect(encodedSlashesFix(`/files/${segment}`, { name: 'files' })).toBeUndefined();
});

test('a megabyte of escapes, of padding or of segments is judged in good time', () => {
  expect(ambiguityIn(`/%${'25'.repeat(500_000)}`, ON)).toBe('is encoded more than 8 times');
  expect(ambiguityIn(`/%2F${'%20'.repeat(300_000)}a`, ON)).toBeUndefined();
  expect(ambiguityIn('/a%2Fb'.repeat(100_000), ON)).toBeUndefined();
});

test('encodedSlashes only lets more in, and nothing that climbs however often it is decoded', () => {
  const fragment = fc.constantFrom(...'/ a a . .. %2F %2f %25 %25 25 2e 2F 5c 09 %252e %3B %3F %20'.split(' '));
  let gained = 0;
  fc.assert(
    fc.property(fc.array(fragment, { maxLength: 7 }), (parts) => {
      const path = `/${parts.join('')}`;
      const [passesOff, passesOn] = [OFF, ON].map((service) => ambiguityIn(path, service) === undefined);
      expect(passesOn || !passesOff).toBe(true);
      if (passesOff || !passesOn) return;
      gained++;
      for (const segment of path.split('/').filter((each) => ambiguityIn(`/${each}`, OFF))) {
        for (let text = `/top/${segment}`, times = 0; times < 9; text = unescape(text), times++) {
          const slashes = text.replace(/[\t\n\r]/g, '').replaceAll('\\', '/');
          expect(posix.normalize(slashes)).toBe(slashes.replace(/\/+/g, '/'));
          expect(new URL(text, 'https://files').pathname.split('/')).toHaveLength(
            slashes.split(/[?#]/)[0].split('/').length,
          );
        }
      }
    }),
    { seed: 20_269, numRuns: 2000 },
  );
  expect(gained).toBeGreaterThan(300);
});

test('the key is true or false, quoted or not', () => {
  const read = (value) => filesWith(`encodedSlashes: ${value}`).encodedSlashes;
  expect(['true', '"true"', 'True', 'false', "'false'"].map(read)).toEqual([true, true, true, false, false]);
  expect(filesWith().encodedSlashes).toBe(false);
  expect(() => read('yes')).toThrow('mesh.yaml:5:21: encodedSlashes is "yes", which is neither true nor false');
  expect(() => read('')).toThrow('encodedSlashes is empty');
  expect(() => read('[true]')).toThrow('encodedSlashes must be a single value');
});

test('rules take such a segment as one, and may spell it out only with the key', () => {
  const allow = 'allow: { files: [GET /one/*, GET /two/*/*, GET /pkg/@scope%2fa] }';
  const files = filesWith(allow, 'encodedSlashes: true');
  const allows = (path) => ruleFor(files, files.id, { protocol: 'https', method: 'GET', path }) !== undefined;
  const paths = ['/one/a%2Fb', '/pkg/@scope%2Fa', '/two/a%2Fb', '/one%2Fa', '/pkg/@scope/a', '/pkg/@scope%252Fa'];
  expect(paths.filter(allows)).toEqual(['/one/a%2Fb', '/pkg/@scope%2Fa']);
  expect(() => filesWith(allow)).toThrow(/has an encoded slash.*`encodedSlashes: true` under services.files/s);
  expect(() => filesWith('allow: { files: [GET /a%2F..] }', 'encodedSlashes: true')).toThrow('a . or .. segment');
});

test("the cluster's mesh.yaml has the key only where it is on", () => {
  const options = { issuer: 'handfast', scraperNamespace: 'monitoring', ttl: 86_400_000 };
  const inCluster = (...lines) => generateManifests(meshWith(lines), options).files.get('mesh/mesh.yaml');
  const text = inCluster('encodedSlashes: true', 'allow: { files: [GET /a%2Fb] }');
  expect(parseTopology(text, 'mesh.yaml').services.get('files').encodedSlashes).toBe(true);
  expect(inCluster('encodedSlashes: false')).not.toContain('encodedSlashes');
});
