import { attempt } from '@handfast/base';
import { expect, test } from '@jest/globals';
import { generateManifests, parseTopology } from './index.ts';

const WEB = 'spiffe://t.internal/ns/default/sa/web';
const meshWith = (rate) =>
  parseTopology(
    `trustDomain: t.internal\nservices:\n  web:\n  api:\n    https: 7001\n    rate: ${rate}\n`,
    'mesh.yaml',
  );
const ratesOf = ({ services }) => [...services.get('api').rate].map(([id, { perSecond }]) => [id, perSecond]);

test('a rate is for a name, an ID or each other caller, and reaches a cluster as it is', () => {
  const topology = meshWith('{ web: 200 per second, spiffe://t.internal/job: 1/h, "*": 600/m }');
  expect(ratesOf(topology)).toEqual([
    [WEB, 200],
    ['spiffe://t.internal/job', 1 / 3600],
    ['*', 10],
  ]);
  const inCluster = (mesh) =>
    generateManifests(mesh, { issuer: 'ca', scraperNamespace: 'monitoring', ttl: 86_400_000 }).files.get(
      'mesh/mesh.yaml',
    );
  expect(ratesOf(parseTopology(inCluster(topology), 'generated'))).toEqual(ratesOf(topology));
  for (const none of ['', '{}']) expect(inCluster(meshWith(none))).not.toContain('rate:');
});

test.each([
  [200, ['200/s', '200 / S', '200/sec', '200 per second', '200 calls per second', '200r/s', '200 req/s', '200 QPS']],
  [10, ['600/m', '600/min', '600/minute', '600rpm', '36000/h', '36 000/hour', '100/10s', '3000 per 5 minutes']],
  [0.125, ['0.125/s', '.125/s', '7.5/m']],
  [1_000_000, ['1000000/s', '1_000_000/s']],
])('%d a second may be written %j', (perSecond, spellings) => {
  for (const text of spellings) expect(ratesOf(meshWith(`{ web: ${text} }`))).toEqual([[WEB, perSecond]]);
});

test.each([
  ['{ web: 0/s }', '6:18: "0/s" allows no call', 'remove its rules'],
  ['{ web: -5/s }', '6:18: "-5/s" allows no call', 'between 1/h and 1000000/s'],
  ['{ web: 200 }', '6:18: "200" has no unit', '200/s'],
  ['{ web: 200/ms }', '6:18: "200/ms" has the unknown unit "ms"', 's, m or h'],
  ['{ web: 200/day }', 'has the unknown unit "day"', 's, m or h'],
  ['{ web: 1000001/s }', 'is too high a rate', 'leave the entry out'],
  ['{ web: 0.5/h }', 'is too low a rate', '1/h'],
  [`{ web: ${'9'.repeat(400)}/s }`, 'is too long for a rate', '200/s'],
  ['{ web: 1e3/s }', 'is not a rate', '200/s'],
  ['{ web: 5/0s }', 'is not a rate', '200/s'],
  ['{ web: 5m/s }', 'is not a rate', '200/s'],
  ['{ web: unlimited }', 'is not a rate', 'leave the entry out'],
  ['{ web: 1,000/s }', '"1" has no unit', 'no comma'],
  ['{ web: "1,000/s" }', 'thousands or for a fraction', 'whole number'],
  ['{ web: 1.000/s }', 'thousands or for a fraction', 'whole number'],
  ['{ web: [200/s] }', '6:18: a rate must be a single value', '200/s'],
  ['{ web: }', '6:13: "web" is given no rate', '200/s'],
  ['{ web:200/s }', '"web:200/s" is given no rate', 'a space after each colon'],
  ['200/s', '6:11: rate must be a map', '"*": 600/m'],
  ['[web: 200/s]', '6:11: rate must be a map', '"*": 600/m'],
  ['{ wbe: 200/s }', '6:13: unknown caller "wbe"', 'Did you mean "web"?'],
  ['{ default: 200/s }', 'unknown caller "default"', 'write "*"'],
  ['{ __proto__: 200/s }', 'unknown caller "__proto__"', 'Use one of: web, api.'],
  ['{ spiffe://other.internal/a: 200/s }', 'outside the trust domain', 'spiffe://t.internal/'],
  ['{ web: 1/s, web: 2/s }', '6:23: "web" appears twice in rate', 'remove one'],
  [`{ web: 1/s, ${WEB}: 2/s }`, `6:23: ${WEB} has two rates`, 'Remove one'],
  ['{ *: 600/m }', '6:13: the key * has no quotes', 'write "*" in quotes'],
  ['\n      *: 600/m', '7:7:', 'write "*" in quotes'],
  ['\n      web: 1/s\n      *: 600/m', '8:7:', 'write "*" in quotes'],
])('mistake %# is refused, with its place and its fix', (rate, problem, fix) => {
  const fault = attempt(() => meshWith(rate));
  expect([fault.code, fault.problem, fault.fix]).toEqual([
    'CONFIG_INVALID',
    expect.stringContaining(problem),
    expect.stringContaining(fix),
  ]);
});
