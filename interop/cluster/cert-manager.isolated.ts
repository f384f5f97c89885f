// `certs … --cert-manager` on the production overlay's issuer, by an account that may read no Secret. One story, in order.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parse, parseAllDocuments, stringify } from 'yaml';
import { apply, patiently, run } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { smallMesh, WEB_AND_API } from './fixtures/small-mesh.ts';

const ISSUER = 'k8s/overlays/production/issuer.yaml';
const WEB = 'spiffe://test.internal/ns/managed/sa/web';
const rule = (group, resources, verbs, resourceNames) => ({ apiGroups: [group], resources, verbs, resourceNames });
const RIGHTS = [
  rule('cert-manager.io', ['certificates', 'certificaterequests', 'issuers'], ['list']),
  rule('cert-manager.io', ['certificates/status'], ['update']),
  rule('', ['configmaps'], ['get', 'update'], ['trust-bundle']),
  rule('', ['configmaps'], ['get'], ['mesh']),
  rule('', ['configmaps', 'pods/portforward'], ['create']),
  rule('', ['pods'], ['get', 'list', 'patch']),
  rule('', ['secrets'], ['delete'], ['root-2']),
];

let mesh, account, stolen;
const certs = (...args) => mesh.handfast(['certs', ...args, '--context=account', '--cert-manager'], account);
const failure = (code, words) => ({ status: 1, stderr: expect.stringMatching(new RegExp(`${words}.*\\[${code}]`)) });
const bundle = async () => (await mesh.get('configmap', 'trust-bundle')).data['ca.crt'];
const rootsIn = (pem) => pem.match(/-----BEGIN[^]+?END CERTIFICATE-----/g).map((each) => new X509Certificate(each));
const patch = (object, change) => mesh.kubectl(['patch', object, '--type=merge', `--patch=${JSON.stringify(change)}`]);
const restartWeb = () => mesh.kubectl(['delete', 'pods', '--selector=app.kubernetes.io/name=web', '--grace-period=1']);

/** As a GitOps tool does it. */
function applyOverlay() {
  const kinds = ['core/v1/ConfigMap', 'core/v1/Secret', 'cert-manager.io/v1/Certificate'];
  const pruning = ['--prune', '--selector=overlay=production', ...kinds.map((kind) => `--prune-allowlist=${kind}`)];
  return mesh.kubectl(['apply', `--kustomize=${join(mesh.folder, 'k8s')}`, ...pruning]);
}

/** Only the administrator can do this. */
async function filesOf(secret) {
  const { data } = await mesh.get('secret', secret);
  const [cert, key] = ['tls.crt', 'tls.key'].map((name) => Buffer.from(data[name], 'base64').toString());
  return { cert, key };
}

async function callApi(files) {
  const [[{ ip }], ca] = await Promise.all([mesh.pods('api'), bundle()]);
  const call = request({ host: ip, port: 7001, path: '/hello', servername: 'api', agent: false, ca, ...files }).end();
  return once(call, 'response').then(
    ([response]) => response.resume().statusCode,
    async () => (await mesh.statuses('api'))[0].refusals.some(({ code }) => code === 'CERT_REVOKED') && 'revoked',
  );
}

async function expectNoFailedCall(change) {
  const before = await mesh.callsOf('web');
  await change();
  const { answered } = await mesh.callsOf('web');
  await patiently(async () => (await mesh.callsOf('web')).answered > answered + 2, 20_000);
  expect((await mesh.callsOf('web')).failed).toEqual(before.failed);
}

beforeAll(async () => {
  mesh = await smallMesh('managed', { ...WEB_AND_API, legacy: { admin: 9103 } });
  account = await mesh.account('operator', RIGHTS);
  cpSync(ISSUER, join(mesh.folder, 'k8s/issuer.yaml'));
  const resources = ['generated/mesh', 'generated/cert-manager', 'issuer.yaml'];
  const overlay = { namespace: mesh.name, resources, labels: [{ pairs: { overlay: 'production' } }] };
  writeFileSync(join(mesh.folder, 'k8s/kustomization.yaml'), stringify(overlay));
});
afterAll(() => mesh?.remove());

test('`init` waits for the root that cert-manager is making, and pods start on the first bundle', async () => {
  expect(await certs('init')).toMatchObject(failure('CA_NOT_FOUND', 'has no Certificate'));
  await applyOverlay();
  const { stdout } = succeeded(await certs('init'));
  await mesh.deploy({ web: 1, api: 1 }, { certManager: true });
  const [root] = rootsIn((await filesOf('root-1')).cert);
  expect(rootsIn(await bundle()).map(({ fingerprint256 }) => fingerprint256)).toEqual([root.fingerprint256]);
  for (const { issuerRoot } of await mesh.statuses()) expect(stdout).toContain(`is made, with the root ${issuerRoot}`);
  await patiently(async () => (await mesh.callsOf('web')).answered > 0);
});

test('`rotate` takes over halfway through a replacement by hand, and renews only what it is asked to', async () => {
  const [, first] = parseAllDocuments(readFileSync(ISSUER, 'utf8')).map((each) => each.toJS());
  const spec = { ...first.spec, secretName: 'root-2', commonName: 'Handfast mesh root 2' };
  await apply([{ ...first, metadata: { name: 'root-2', namespace: mesh.name }, spec }]);
  const second = await patiently(() => filesOf('root-2'));
  const both = `\uFEFF${await bundle()}${second.cert}`.replaceAll('\n', '\r\n');
  const handMade = {
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name: 'trust-bundle' },
    data: { 'ca.crt': both },
  };
  await mesh.kubectl(['replace', '--filename=-'], JSON.stringify(handMade));
  const pointed = readFileSync(ISSUER, 'utf8').replace('ca: { secretName: root-1 }', 'ca: { secretName: root-2 }');
  writeFileSync(join(mesh.folder, 'k8s/issuer.yaml'), pointed);
  await applyOverlay();

  const [api] = await mesh.statuses('api');
  await expectNoFailedCall(async () => succeeded(await certs('rotate', 'web')));
  const [web] = await mesh.statuses('web');
  expect(web.roots.filter((root) => root !== api.issuerRoot)).toEqual([web.issuerRoot]);
  expect(await mesh.statuses('api')).toMatchObject([{ serial: api.serial }]);
});

test('a finalizer or a missing Issuer stops a root rotation before it changes anything', async () => {
  const before = await mesh.get('configmap', 'trust-bundle');
  await patch('secret/root-2', { metadata: { finalizers: ['example.com/keep'] } });
  expect(await certs('rotate', '--root')).toMatchObject(failure('ROTATION_BLOCKED', 'would outlast its deletion'));
  await patch('secret/root-2', { metadata: { finalizers: null } });
  await mesh.kubectl(['delete', 'issuer/self-signed']);
  expect(await certs('rotate', '--root')).toMatchObject(failure('ROTATION_BLOCKED', 'Issuer self-signed .* missing'));
  await applyOverlay();
  expect(await mesh.get('configmap', 'trust-bundle')).toEqual(before);
});

test('the key of a root stays while its ClusterIssuer is missing', async () => {
  const issuer = { group: 'cert-manager.io', kind: 'ClusterIssuer', name: 'self-signed' };
  const makeIssuer = () =>
    apply([
      {
        apiVersion: `${issuer.group}/v1`,
        kind: issuer.kind,
        metadata: { name: issuer.name },
        spec: { selfSigned: {} },
      },
    ]);
  await makeIssuer();
  await renewRoot({ issuerRef: issuer });
  const before = await Promise.all([filesOf('root-2'), mesh.get('configmap', 'trust-bundle')]);
  await mesh.kubectl(['delete', 'clusterissuer/self-signed']);
  expect(await certs('rotate', '--root', '--now')).toMatchObject(failure('KUBE_REFUSED', 'list the ClusterIssuers'));
  await mesh.kubectl('create clusterrole issuers --verb=list --resource=clusterissuers'.split(' '));
  await mesh.kubectl(
    'create clusterrolebinding issuers --clusterrole=issuers --serviceaccount=managed:operator'.split(' '),
  );
  expect(await certs('rotate', '--root', '--now')).toMatchObject(
    failure('ROTATION_BLOCKED', 'ClusterIssuer self-signed .* missing'),
  );
  expect(await Promise.all([filesOf('root-2'), mesh.get('configmap', 'trust-bundle')])).toEqual(before);
  await makeIssuer();
});

test('a root rotation that is killed at every step fails no call, and OpenSSL and Go tell its roots apart', async () => {
  const [{ roots: old }] = await mesh.statuses();
  const held = {};
  await expectNoFailedCall(async () => {
    for (const step of ['1/5', '2/5', '3/5', '4/5', '5/5']) {
      const running = certs('rotate', '--root');
      running.child.stderr.on('data', (text) => text.includes(step) && running.child.kill('SIGKILL'));
      expect(await running).toMatchObject({ status: 'SIGKILL' });
      const [ca, leaf] = await Promise.all([bundle(), filesOf('web-identity')]);
      held[step] = { ca, ...leaf, renewal: step === '3/5' && (await certs('rotate')) };
      if (step === '3/5') await prolongRoot();
    }
    expect(held['3/5'].renewal).toMatchObject(failure('ROTATION_BLOCKED', '"trust" step'));
    const { stdout } = succeeded(await certs('rotate', '--root'));
    await applyOverlay();
    for (const { issuerRoot, roots } of await mesh.statuses()) {
      expect(stdout).toContain(`The root is now ${issuerRoot}`);
      expect(roots).toEqual([issuerRoot]);
      expect(old).not.toContain(issuerRoot);
    }
  });
  expect(await bundle()).toBe(held['5/5'].ca);

  const twins = rootsIn(held['3/5'].ca).slice(1);
  expect(twins.map(({ subject }) => subject)).toEqual(['CN=Handfast mesh root 2', 'CN=Handfast mesh root 2']);
  for (const roots of [twins, twins.toReversed()])
    for (const leaf of [held['3/5'], held['5/5']]) expect(await verdictsOn(leaf, roots.join(''))).toEqual([0, 0]);
  expect(await verdictsOn(held['3/5'], held['5/5'].ca)).toEqual([2, 1]);
});

/** After such a change, cert-manager renews the root with the same key. */
async function renewRoot(spec) {
  const { cert } = await filesOf('root-2');
  await patch('certificate/root-2', { spec });
  await patiently(async () => (await filesOf('root-2')).cert !== cert);
}

async function prolongRoot() {
  await renewRoot({ duration: '87700h' });
  await patiently(async () => succeeded(await certs('init')).stdout.includes('now also holds'), 20_000);
}

/** The exit statuses of OpenSSL, and of a Go member, which verifies its own chain as it starts. */
async function verdictsOn({ cert, key }, ca) {
  const cwd = mkdtempSync(join(mesh.folder, 'peer-'));
  for (const [name, text] of Object.entries({ 'tls.crt': cert, 'tls.key': key, 'ca.crt': ca }))
    writeFileSync(join(cwd, name), text);
  const runs = await Promise.all([
    run('openssl', ['verify', '-CAfile', 'ca.crt', 'tls.crt'], { cwd }),
    run(process.env.GO_PEER, ['-identity=.', '-grpc=127.0.0.1:0', '-https=127.0.0.1:0'], { cwd }),
  ]);
  return runs.map(({ status }) => status);
}

test('`revoke` shuts a service out, whatever is applied or issued afterwards', async () => {
  stolen = await filesOf('web-identity');
  expect(await callApi(stolen)).toBe(200);
  succeeded(await certs('revoke', 'web'));
  expect(await callApi(stolen)).toBe('revoked');
  await mesh.kubectl(['apply', `--kustomize=${join(mesh.folder, 'k8s')}`, '--server-side', '--force-conflicts']);
  await applyOverlay();
  expect(await bundle()).toContain(`handfast-revoked v1 ${WEB} since`);
  expect(await verdictsOn(stolen, await bundle())).toEqual([0, 0]);
  expect(await certs('rotate', 'web')).toMatchObject(failure('CERT_REVOKED', 'gets no new certificate'));
});

test('`revoke` hurries a pod that mesh.yaml does not know, and names whom it could not ask', async () => {
  const volumes = [{ name: 'roots', configMap: { name: 'trust-bundle' } }];
  const spec = { nodeName: 'elsewhere', containers: [{ name: 'main', image: 'none' }], volumes };
  await apply([{ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'billing', namespace: mesh.name }, spec }]);
  const file = parse(readFileSync(mesh.env.HANDFAST_CONFIG, 'utf8'));
  const HANDFAST_CONFIG = join(mesh.folder, 'with-a-job.yaml');
  writeFileSync(HANDFAST_CONFIG, stringify({ ...file, services: { ...file.services, job: {} } }));

  const line = ['certs', 'revoke', 'web', '--context=account', '--cert-manager'];
  const { stdout } = succeeded(await mesh.handfast(line, { ...account, HANDFAST_CONFIG }));
  expect(stdout).toContain('except perhaps job, pod billing, which could not be asked');
  expect((await mesh.get('pod', 'billing')).metadata.annotations).toHaveProperty(['handfast/refreshed']);
  await mesh.kubectl(['delete', 'pod/billing', '--force']);
});

test('`issue` admits it again, only with a new key, and its earlier certificates stay revoked', async () => {
  await patch('certificate/web', { spec: { privateKey: { rotationPolicy: 'Never' } } });
  expect(await certs('issue', 'web')).toMatchObject(failure('CERT_REVOKED', 'has kept the key'));
  const sameKey = await filesOf('web-identity');
  expect(await callApi(sameKey)).toBe('revoked');
  await patch('certificate/web', { spec: { privateKey: { rotationPolicy: 'Always' } } });

  succeeded(await certs('issue', 'web'));
  expect(await callApi(await filesOf('web-identity'))).toBe(200);
  expect([await callApi(stolen), await callApi(sameKey)]).toEqual(['revoked', 'revoked']);
});

test('a revocation outlasts `rotate --root --now`, and `issue` brings the service onto the new root', async () => {
  const [{ issuerRoot: old }] = await mesh.statuses();
  succeeded(await certs('revoke', 'web'));
  succeeded(await certs('rotate', '--root', '--now'));
  const [api] = await mesh.statuses('api');
  expect(api).toMatchObject({ roots: [api.issuerRoot], revokedIds: [{ id: WEB, since: expect.any(String) }] });
  expect(api.issuerRoot).not.toBe(old);
  // A revoked pod takes neither the new root nor its certificate, and its successor cannot start.
  const sync = () => mesh.handfast(['k8s', 'sync', '--context=account', '--timeout=20s'], account);
  expect(succeeded(await sync()).stderr).toContain('web is revoked, and is not awaited');
  await restartWeb();
  succeeded(await sync());

  succeeded(await certs('issue', 'web'));
  await mesh.rolledOut();
  expect(await mesh.statuses('web')).toMatchObject([{ ready: true, roots: api.roots, issuerRoot: api.issuerRoot }]);
  expect(await callApi(await filesOf('web-identity'))).toBe(200);
});

test('`issue` fails while a peer remembers a revocation that the bundle has lost', async () => {
  succeeded(await certs('revoke', 'web'));
  await patch('configmap/trust-bundle', { data: { 'ca.crt': (await bundle()).replace(/.* since .*\n/, '') } });
  await restartWeb();
  await mesh.rolledOut();
  expect(await certs('issue', 'web')).toMatchObject(failure('NOT_CONFIRMED', 'has lost, .*: api \\(pod api-'));

  for (const command of ['revoke', 'issue']) succeeded(await certs(command, 'web'));
  expect(await callApi(await filesOf('web-identity'))).toBe(200);
});

test('a pod that shows no trust digest, as the first release, fails a revocation and is named', async () => {
  const hide = `const all=JSON.stringify;JSON.stringify=(...a)=>all(...a)?.replace('"trustDigest"','"unknown"')`;
  const command = ['node', `--import=data:text/javascript,${encodeURIComponent(hide)}`, 'member.mjs'];
  const edit = ({ spec }) => Object.assign(spec.template.spec.containers[0], { command });
  await mesh.deploy({ legacy: 1 }, { certManager: true, edit });
  const result = await certs('revoke', 'web');
  expect(result).toMatchObject(failure('NOT_ENFORCED', 'still admit "web": legacy \\(pod legacy-'));
  expect(result.stderr).toContain(`add ${WEB} to \`deny\``);
});
