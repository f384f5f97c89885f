import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parseAllDocuments, stringify } from 'yaml';
import { parseTopology } from '../mesh-file.ts';
import { generateManifests } from './manifests.ts';

const OPTIONS = { issuer: 'handfast', scraperNamespace: 'monitoring', ttl: 90 * 86_400_000 };
const idOf = (name) => `spiffe://t.internal/ns/default/sa/${name}`;

function generate(services, rest = {}) {
  const topology = parseTopology(stringify({ trustDomain: 't.internal', services, ...rest }), 'mesh.yaml');
  const { files, warnings } = generateManifests(topology, OPTIONS);
  // As Kubernetes reads it.
  const objects = (path) => parseAllDocuments(files.get(path), { version: '1.1' }).map((document) => document.toJS());
  const policies = objects('mesh/network-policies.yaml').map(({ spec }) => spec);
  const nameOf = (selector) => selector?.matchLabels['app.kubernetes.io/name'];
  const edges = (direction, peers, describe) =>
    policies.flatMap((policy) =>
      policy[direction].flatMap((rule) => {
        const peer = nameOf(rule[peers]?.[0].podSelector);
        return peer ? rule.ports.map(({ port }) => `${describe(nameOf(policy.podSelector), peer)}:${port}`) : [];
      }),
    );
  return {
    topology,
    warnings,
    objects,
    policies,
    inCluster: parseTopology(files.get('mesh/mesh.yaml'), 'the generated file'),
    ingress: edges('ingress', 'from', (own, peer) => `${peer}>${own}`).toSorted(),
    egress: edges('egress', 'to', (own, peer) => `${own}>${peer}`).toSorted(),
  };
}

test('for any mesh, the cluster has the same identities and rules, and exactly their ports are open', () => {
  const NAMES = ['api', 'no', 'on', 'null', 'e1', 'constructor'];
  const PORTS = { grpc: 1001, https: 1002, tcp: 1003, admin: 1004, public: 1005 };
  const RULES = { 'a.B/*': ['grpc'], 'GET /x/**': ['https'], tcp: ['tcp'], '*': ['grpc', 'https', 'tcp'] };
  const service = fc.record({
    kinds: fc.subarray(Object.keys(PORTS)),
    allow: fc.dictionary(fc.constantFrom(...NAMES), fc.subarray(Object.keys(RULES)), { noNullPrototype: true }),
  });
  const meshes = fc.tuple(fc.tuple(...NAMES.map(() => service)), fc.subarray(NAMES, { maxLength: 1 }));
  const rulesOf = ({ services }) =>
    [...services.values()].map(({ id, allow }) => [
      id,
      [...allow].map(([who, rules]) => [who, rules.map(({ text }) => text)]),
    ]);

  const property = fc.property(meshes, ([drawn, denied]) => {
    const entries = drawn.map(({ kinds, allow }, at) => [
      NAMES[at],
      { ...Object.fromEntries(kinds.map((kind) => [kind, [PORTS[kind], PORTS[kind] + 10]])), allow },
    ]);
    const { topology, inCluster, ingress, egress, policies } = generate(Object.fromEntries(entries), {
      deny: denied.map(idOf),
    });
    const wanted = drawn.flatMap(({ kinds, allow }, at) =>
      Object.entries(allow)
        .filter(([caller]) => !denied.includes(caller) && !denied.includes(NAMES[at]))
        .flatMap(([caller, rules]) =>
          kinds
            .filter((kind) => rules.some((rule) => RULES[rule].includes(kind)))
            .map((kind) => `${caller}>${NAMES[at]}:${PORTS[kind]}`),
        ),
    );
    expect([ingress, egress]).toEqual([wanted.toSorted(), wanted.toSorted()]);
    expect(
      policies.flatMap((policy) => [...policy.ingress, ...policy.egress]).filter(({ ports }) => ports.length === 0),
    ).toEqual([]);
    expect([rulesOf(inCluster), inCluster.deny]).toEqual([rulesOf(topology), topology.deny]);
  });
  fc.assert(property, { seed: 7, numRuns: 30 });
});

test('replicas become one name with a headless Service, and a pure client gets none', () => {
  const { inCluster, objects } = generate({ api: { grpc: [7001, 7011], admin: [9102, 9112] }, job: {} });
  expect(inCluster.services.get('api')).toMatchObject({
    grpc: [{ host: 'api', port: 7001 }],
    admin: [{ host: 'api', port: 9102 }],
  });
  expect(inCluster.ttl).toBe(OPTIONS.ttl);
  expect(objects('mesh/services.yaml')).toMatchObject([{ metadata: { name: 'api' }, spec: { clusterIP: 'None' } }]);
});

test('a Certificate has the ID and the hosts, no loopback name, and a life that cert-manager accepts', () => {
  const hosts = [
    'localhost',
    'a.localhost',
    '127.0.0.2',
    '0:0:0:0:0:0:0:1',
    '::ffff:127.0.0.1',
    '*.example.test',
    '10.0.0.5',
  ];
  const { objects, warnings, inCluster } = generate(
    { api: { id: 'spiffe://t.internal/own', hosts } },
    { certificates: { ttl: '10s' } },
  );
  expect(objects('cert-manager/certificates.yaml')[0].spec).toMatchObject({
    uris: ['spiffe://t.internal/own'],
    dnsNames: ['api', 'api.default.svc', '*.example.test'],
    ipAddresses: ['10.0.0.5'],
    issuerRef: { kind: 'Issuer', name: 'handfast' },
    duration: '1h',
  });
  expect(inCluster.services.get('api').id).toBe('spiffe://t.internal/own');
  expect(warnings).toEqual([expect.stringContaining('last 1h')]);
  const long = generate({ api: {} }, { certificates: { ttl: '30d' } });
  expect(long.objects('cert-manager/certificates.yaml')[0].spec.duration).toBe('720h');
});

test('it says what a cluster cannot mirror', () => {
  const stranger = 'spiffe://t.internal/ns/other/sa/web';
  const { warnings, ingress, inCluster } = generate({
    api: { https: 'api.example.test:7002', mode: 'audit', allow: { [stranger]: ['*'] } },
    web: {},
  });
  expect(warnings).toEqual([
    expect.stringContaining('no longer dialled at api.example.test'),
    expect.stringContaining('audit mode'),
    expect.stringContaining(`${stranger} is not a service`),
  ]);
  expect(ingress).toEqual(['web>api:7002']);
  expect(inCluster.services.get('api').mode).toBe('audit');
  expect([...inCluster.services.get('api').allow.keys()]).toEqual([stranger]);
});

test.each([
  [{ '3d': {} }, {}, '"3d" cannot be the name of a Kubernetes Service'],
  [{ localhost: {} }, {}, '"localhost" cannot be the name of a Kubernetes Service'],
  [{ api: {} }, { namespace: 'My_Shop' }, '"My_Shop" cannot be a Kubernetes namespace'],
  [{ api: { grpc: 'a.test:80', admin: 'b.test:80' } }, {}, 'both grpc and admin on port 80'],
])('it refuses %j %j', (services, rest, problem) => {
  expect(() => generate(services, rest)).toThrow(problem);
});
