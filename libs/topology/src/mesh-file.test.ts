import { join } from 'node:path';
import { attempt, MIB } from '@handfast/base';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { loadTopology, parseTopology, ruleFor } from './index.ts';

const CLEAN = `trustDomain: shop.internal
namespace: shop
certificates: { ttl: 10s }
services:
  gateway:
    public: 8443
  orders:
    grpc: [7001, 'orders.example:7011', '[::1]:7021']
    hosts: [bücher.example, 10.0.0.5]
    allow:
      gateway: [shop.v1.Orders/*, GET /products]
  batch:
    id: spiffe://shop.internal/jobs/batch
deny: [spiffe://shop.internal/gone, '${'ab'.repeat(32)}']
`;

const load = (content) => loadTopology(join(scratch({ 'mesh.yaml': content }), 'mesh.yaml'));
const plain = (topology) =>
  JSON.stringify({ ...topology, digest: undefined }, (_key, value) =>
    value instanceof Map || value instanceof Set ? [...value] : value,
  );

test('a mesh.yaml gives IDs, addresses, rules and denials', () => {
  const { services, names, deny, ttl } = load(CLEAN);
  expect(ttl).toBe(10_000);
  expect([...names]).toEqual([
    ['spiffe://shop.internal/ns/shop/sa/gateway', 'gateway'],
    ['spiffe://shop.internal/ns/shop/sa/orders', 'orders'],
    ['spiffe://shop.internal/jobs/batch', 'batch'],
  ]);
  expect(services.get('orders')).toMatchObject({
    grpc: [
      { host: '127.0.0.1', port: 7001 },
      { host: 'orders.example', port: 7011 },
      { host: '::1', port: 7021 },
    ],
    hosts: ['xn--bcher-kva.example', '10.0.0.5'],
    mode: 'enforce',
  });
  expect([...deny]).toEqual(['spiffe://shop.internal/gone', Array(32).fill('AB').join(':')]);
});

test.each([
  ['a byte-order mark', `\uFEFF${CLEAN}`],
  ['UTF-16 and CRLF', Buffer.from(`\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['comments', `# ${'['.repeat(30)}\n---\n${CLEAN.replaceAll('\n', ' # note\n')}`],
  ['quoted ports', CLEAN.replace('8443', '"8443"').replace('7001', "'7001'")],
  ['a lower-case method', CLEAN.replace('GET', 'get')],
  ['a leading slash on a gRPC rule', CLEAN.replace('shop.v1', '/shop.v1')],
  ['a caller given by its ID', CLEAN.replace('      gateway:', '      spiffe://shop.internal/ns/shop/sa/gateway:')],
  [
    'a fingerprint as OpenSSL prints it',
    CLEAN.replace('ab'.repeat(32), `sha256 Fingerprint=${Array(32).fill('AB').join(':')}`),
  ],
  ['no-break spaces and a Markdown fence', `\`\`\`yaml\n${CLEAN.replaceAll(' ', '\u00a0')}\`\`\`\n`],
  ['an anchor', CLEAN.replace('namespace: shop', 'namespace: &name shop')],
])('with %s, it is the same as the clean file', (_what, content) => {
  expect(plain(load(content))).toBe(plain(load(CLEAN)));
});

test.each([
  ['allow:', 'alow:', '10:5: unknown key "alow" in the service "orders"', 'Did you mean "allow"?'],
  ['deny:', 'denny:', '14:1: unknown key "denny"', 'Did you mean "deny"?'],
  ['  batch:', '  orders:', '12:3: "orders" appears twice', 'Merge'],
  ['    public', '\tpublic', '6:1: Tabs', 'Indent with spaces'],
  ['      gateway:', '      gatewy:', '11:7: unknown caller "gatewy"', 'Did you mean "gateway"?'],
  ['GET /products', 'GTE /products', '11:35: "GTE /products" has an unknown HTTP method', 'Did you mean "GET"?'],
  ['GET /products', 'GET /products/:id', '11:35:', 'Use * for one whole segment'],
  ['GET /products', '/products', '11:35: "/products" is not a rule', 'start with the method'],
  ['[shop.v1.Orders/*, GET /products]', '[*]', '11:17:', 'write "*" in quotes'],
  ['[shop.v1.Orders/*, GET /products]', '*all', '11:16: *all is an alias of nothing', 'in quotes'],
  ['8443', '70000', '6:13: "70000" is not an address', '1 to 65535'],
  ['10s', '10', '3:22: ttl is not', 'such as 24h'],
  ['public: 8443', 'mode: audti', '6:11: unknown mode', 'Did you mean "audit"?'],
  [
    'shop.internal/jobs/batch',
    'shop.internal/ns/shop/sa/orders',
    '13:9: "batch" has the same ID as "orders"',
    'of its own',
  ],
  [
    'shop.internal/jobs',
    'other.internal/jobs',
    '13:9: spiffe://other.internal/jobs/batch is outside the trust domain',
    'Start it with',
  ],
  ['spiffe://shop.internal/gone', 'batch', '14:8: "batch" is neither', 'spiffe://shop.internal/jobs/batch'],
  ['  batch:', '  ../batch:', '12:3: "../batch" cannot be the name', 'lower-case'],
  ['trustDomain: shop.internal', 'trustDomain: spiffe://shop.internal', '1:14:', 'without spiffe://'],
  ['deny:', '---\ndeny:', '14:1: a second document', 'one file'],
  [CLEAN, '', '1:1: trustDomain is missing', 'Add a line'],
])('%j written as %j is refused with its place and a fix', (good, bad, problem, fix) => {
  expect(attempt(() => parseTopology(CLEAN.replace(good, bad), 'mesh.yaml'))).toMatchObject({
    code: 'CONFIG_INVALID',
    problem: expect.stringContaining(`mesh.yaml:${problem}`),
    fix: expect.stringContaining(fix),
  });
});

test('files past the limits on size, nesting and aliases are refused', () => {
  expect(() => load(CLEAN + '#'.repeat(MIB))).toThrow('the limit is 1 MiB');
  for (const opener of ['[', '{a: ', '- ', '-  ', '? ', 'a: ', '["]",'])
    expect(() => load(opener.repeat(200_000))).toThrow('deeper than 20 levels');
  expect(() => load(Array.from({ length: 1400 }, (_, depth) => `${' '.repeat(depth)}a:`).join('\n'))).toThrow(
    'deeper than 20 levels',
  );

  const names = Array.from({ length: 100 }, (_, index) => `s${index}`);
  const allow = `{${names.map((name, index) => `${name}: ${index === 0 ? `&r [${Array(100).fill('tcp').join()}]` : '*r'}`).join()}}`;
  const bomb = `trustDomain: a\nservices:\n${names.map((name, index) => `  ${name}: ${index === 0 ? `&s {allow: ${allow}}` : '*s'}\n`).join('')}`;
  expect(() => load(bomb)).toThrow('aliases expand the file');
});

test('a thousand services load', () => {
  const services = Array.from(
    { length: 1000 },
    (_, index) => `  s${index}: { grpc: ${2000 + index}, allow: { s${999 - index}: [a.B/*] } }\n`,
  );
  expect(load(`trustDomain: a\nservices:\n${services.join('')}`).services.size).toBe(1000);
});

test('no typo crashes the parser, or lets a caller do what it could not', () => {
  const forbidden = [
    { protocol: 'tcp' },
    { protocol: 'https', method: 'POST', path: '/products' },
    { protocol: 'https', method: 'GET', path: '/admin' },
    { protocol: 'grpc', path: '/shop.v1.Admin/Reset' },
  ];
  fc.assert(
    fc.property(
      fc.nat(CLEAN.length),
      fc.nat(1),
      fc.constantFrom('', ' ', '\n', '\t', '*', '&', '!', '#', ':', ',', '-', '"', '[', '}', '%', '|', 'x', '\0'),
      (at, removed, added) => {
        const topology = attempt(() =>
          parseTopology(CLEAN.slice(0, at) + added + CLEAN.slice(at + removed), 'mesh.yaml'),
        );
        for (const service of topology.services?.values() ?? []) {
          for (const caller of topology.names.keys())
            expect(forbidden.filter((action) => ruleFor(service, caller, action))).toEqual([]);
        }
      },
    ),
    { seed: 20_265, numRuns: 1000 },
  );
});
