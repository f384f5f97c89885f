// Cases that are hard to bring about on a cluster, with kubectl and the pods played in memory. interop/cluster has the rest.
import { createServer } from 'node:http';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { createCertificate } from '@handfast/certs/x509';
import { parseBundle, revokedIdsToText } from '@handfast/identity';
import { HOUR, makeCa, makeLeaf, pem, scratch } from '@handfast/mesh-fixtures/pki';
import { parseTopology } from '@handfast/topology';
import { beforeEach, expect, jest, test } from '@jest/globals';

const MESH = 'trustDomain: test.internal\nservices:\n  web: { admin: 9101 }\n  api: { admin: 9102 }\n  job: {}\n';
const CLUSTER = { context: 'test', namespace: 'default' };
const idOf = (name) => `spiffe://test.internal/ns/default/sa/${name}`;
const SECOND = Math.floor(Date.now() / 1000) * 1000;

/** `issued` has what cert-manager last made for each Certificate. `shows` overrides a pod's /status, by its service. */
let issued, data, issuers, pods, shows, lines, secretUid;

function issue(name, pair = makeLeaf(issued['root-1'].pair, { uris: [idOf(name)], notBefore: SECOND })) {
  issued[name] = { pair, revision: (issued[name]?.revision ?? 0) + 1 };
}

function resources() {
  const certificates = Object.entries(issued).flatMap(([name, { pair, revision }]) => [
    {
      kind: 'Certificate',
      metadata: { name, uid: name },
      spec:
        name === 'root-1'
          ? { secretName: name, issuerRef: { name: 'self' }, isCA: true, privateKey: { rotationPolicy: 'Never' } }
          : { secretName: `${name}-identity`, issuerRef: { name: 'handfast' }, uris: [idOf(name)] },
      status: { revision, notBefore: new Date(pair.certificate.notBefore).toISOString() },
    },
    {
      kind: 'CertificateRequest',
      metadata: {
        ownerReferences: [{ uid: name }],
        annotations: { 'cert-manager.io/certificate-revision': String(revision) },
      },
      status: { certificate: btoa(pem(pair)) },
    },
  ]);
  return [
    ...certificates,
    ...Object.entries(issuers).map(([name, spec]) => ({ kind: 'Issuer', metadata: { name }, spec })),
  ];
}

function podOf(name, bundle = 'trust-bundle') {
  const sources = [{ secret: { name: `${name}-identity` } }, { configMap: { name: bundle } }];
  const volumes = [
    { name, projected: { sources } },
    { name: 'mesh', configMap: { name: 'mesh' } },
  ];
  const volumeMounts = volumes.map((each) => ({ name: each.name, mountPath: `/etc/${each.name}` }));
  return {
    metadata: { name, labels: { 'app.kubernetes.io/name': name } },
    spec: { nodeName: 'node', volumes, containers: [{ volumeMounts }] },
    status: { phase: 'Running' },
  };
}

function statusOf(service) {
  const { roots, digest, revokedIds } = parseBundle(Buffer.from(data['ca.crt']), 'ca.crt');
  const { serial, notBefore, x509 } = issued[service].pair.certificate;
  return {
    id: idOf(service),
    serial,
    notBefore: new Date(notBefore).toISOString(),
    issuerRoot: roots.findLast((root) => x509.verify(root.x509.publicKey))?.fingerprint ?? '',
    roots: roots.map(({ fingerprint }) => fingerprint),
    revokedIds,
    trustDigest: digest,
    configDigest: parseTopology(MESH, 'mesh.yaml').digest,
    ...shows[service],
  };
}

jest.unstable_mockModule('../fleet/kubernetes/kubectl.ts', () => ({
  openCluster: async () => CLUSTER,
  async getObjects(_cluster, _purpose, args) {
    lines.push(args.join(' '));
    if (args[0] === 'pods') return pods;
    if (args[0].startsWith('cert'))
      return resources().filter(({ kind }) => args[0].includes(`${kind.toLowerCase()}s.`));
    const mesh = { metadata: { name: 'mesh' }, data: { 'mesh.yaml': MESH } };
    return [{ metadata: { name: 'trust-bundle' }, data }, mesh].filter(({ metadata }) => args.includes(metadata.name));
  },
  kubectl(_cluster, _purpose, args, input) {
    lines.push(args.join(' '));
    if (args[0] === 'proxy') throw new Error('This proxy would outlive a command that is killed');
    const written = input && JSON.parse(input);
    if (written?.kind === 'Certificate') issue(written.metadata.name);
    else if (written) data = written.data;
    return { output: Promise.resolve('') };
  },
  lastingKubectl(_cluster, _purpose, [, flag]) {
    const stdout = new PassThrough();
    const server = createServer(async (request, response) => {
      const { dryRun } = JSON.parse(Buffer.concat(await request.toArray()).toString());
      response.end(JSON.stringify({ kind: 'Status', details: { uid: String(secretUid) } }));
      if (dryRun) return;
      secretUid++;
      issue('root-1', makeCa());
    }).listen(flag.split('=')[1], () => stdout.write('Starting to serve'));
    return { child: { stdout, kill: () => server.close() }, output: new Promise(() => {}) };
  },
}));
jest.unstable_mockModule('../fleet/kubernetes/tunnels.ts', () => ({
  MAX_TUNNELS: 32,
  Tunnels: class {
    fetch = async ({ metadata }) => ({ code: 200, body: JSON.stringify(statusOf(metadata.name)) });
    keepOnly() {}
    close() {}
  },
}));
const { initBundle, issueLeaves, replaceRoot, revokeId, withCertManager } = await import('./index.ts');
const { syncPods } = await import('../fleet/kubernetes/sync/sync.ts');

const config = join(scratch({ 'mesh.yaml': MESH }), 'mesh.yaml');
const run = (work, timeout = 0) => withCertManager({ config }, { context: 'test', timeout, onNote() {} }, work);
const rotate = (onStep = () => {}) => run((session) => replaceRoot(session, { settle: 0, grace: 0, onStep }), 3000);
async function sync() {
  const report = await syncPods(CLUSTER, { timeout: 0, skip: [], onHoldings() {}, onNote() {} });
  return Object.fromEntries(report.pods.map(({ pod, state }) => [pod, state]));
}

beforeEach(() => {
  [issued, shows, lines, secretUid] = [{}, {}, [], 1];
  issue('root-1', makeCa());
  for (const name of ['web', 'api']) issue(name);
  data = { 'ca.crt': pem(issued['root-1'].pair) };
  issuers = { self: { selfSigned: {} }, handfast: { ca: { secretName: 'root-1' } } };
  pods = [podOf('web'), podOf('api')];
});

test('`revoke` hurries a pod that mesh.yaml does not know, and tells whom it could not ask', async () => {
  pods.push(podOf('billing'));
  const unasked = await run(async (session) => (await revokeId(session, 'web'), session.unasked));
  expect(lines).toContainEqual(expect.stringMatching(/^annotate pods web api billing /));
  expect([...unasked]).toEqual(['job', 'pod billing']);
});

test.each([
  ['no line', []],
  ['an earlier admission', [{ id: idOf('web'), before: SECOND - HOUR }]],
])('`issue` fails while a peer remembers a revocation, and the bundle has %s', async (_what, ids) => {
  data['ca.crt'] = revokedIdsToText(ids) + data['ca.crt'];
  shows.api = { revokedIds: [{ id: idOf('web'), since: '2026-01-01T00:00:00Z' }] };
  await expect(run((session) => issueLeaves(session, ['web']), 3000)).rejects.toThrow(
    /api \(pod api\).*NOT_CONFIRMED[^]*`certs revoke`/,
  );
});

test('a root rotation keeps the key while the Issuer that would make another is missing', async () => {
  delete issuers.self;
  await expect(rotate()).rejects.toThrow(/Issuer self[^]*ROTATION_BLOCKED/);
  expect([secretUid, Object.keys(data)]).toEqual([1, ['ca.crt']]);
});

test('a root rotation goes on after its new root was renewed and added to the bundle', async () => {
  const stop = (step) => expect(step).not.toBe('trust');
  await expect(rotate(stop)).rejects.toThrow('trust');
  const { pair } = issued['root-1'];
  const [name, notAfter] = [pair.certificate.x509.subject.split('CN=')[1], pair.certificate.notAfter + HOUR];
  const renewed = createCertificate({ name, notBefore: SECOND, notAfter, ca: { pathLength: 3 } }, undefined, pair.key);
  issue('root-1', renewed);
  await run(initBundle);
  expect(await rotate()).toBe(renewed.certificate.fingerprint);
  expect(data['ca.crt']).toBe(pem(renewed));
});

test("`k8s sync` gives kubectl no flag from a pod's manifest", async () => {
  pods[1] = podOf('api', '--kubeconfig=other');
  expect(await sync()).toEqual({ web: 'confirmed', api: 'behind' });
  expect(lines.join()).not.toContain('--kubeconfig');
});

test('`k8s sync` does not wait for a revoked pod to take the certificates and roots that it has to refuse', async () => {
  const revokedIds = [{ id: idOf('web'), since: SECOND }];
  shows.web = { revokedIds, trustDigest: 'old', notBefore: new Date(SECOND - HOUR).toISOString() };
  expect((await sync()).web).toBe('behind');
  data['ca.crt'] = revokedIdsToText(revokedIds) + data['ca.crt'];
  expect((await sync()).web).toBe('confirmed');
  shows.web.revokedIds = [];
  expect((await sync()).web).toBe('behind');
});

test('`k8s sync` names a pod whose service has gone, also if its identity is no Secret', async () => {
  const [gone, tool] = [podOf('gone'), podOf('tool')];
  gone.spec.volumes[0].projected.sources = [{ podCertificate: {} }];
  tool.spec.volumes.shift();
  pods.push(gone, tool);
  expect(await sync()).toEqual({ web: 'confirmed', api: 'confirmed', gone: 'failed' });
});
