// What `certs … --context` writes and refuses, by an account with the documented rights and no current context.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI } from '@handfast/mesh-fixtures/processes';
import { contentsOf } from '@handfast/mesh-fixtures/site';
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { contentOf } from '../k8s/fixtures/pod-spec.ts';
import { failure } from './fixtures/failure.ts';
import { apply, kubectl, output, patiently, run } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { DELIVERING, smallMesh } from './fixtures/small-mesh.ts';
import { CONTEXT } from './rig/layout.ts';

let mesh, account, folder, log;
const certs = (line, env?) => mesh.handfast(['certs', ...line.split(' ')], { ...account, ...env });
const deliver = (line, env?) => certs(`${line} --context=account`, env);
const secrets = async () => (await mesh.get('secrets')).items;
const secret = async (name) => contentOf(await mesh.get('secret', name));
const commands = () => readFileSync(log, 'utf8').split('\n').filter(Boolean);

beforeAll(async () => {
  mesh = await smallMesh('secrets', { web: { admin: 9101, public: 8443 }, job: { admin: 9102 } });
  [folder, log] = [mesh.env.HANDFAST_CERTS, join(mesh.folder, 'commands')];
  // It notes each command line, and runs $BEFORE_REPLACE once.
  const script = `#!/bin/sh
    echo "$*" >>'${log}'
    case "$*" in *replace*) [ -n "$BEFORE_REPLACE" ] && mkdir '${log}.once' && BEFORE_REPLACE= sh -c "$BEFORE_REPLACE" </dev/null;; esac 2>/dev/null
    exec '${await output('bash', ['-c', 'type -P kubectl'])}' "$@"`;
  mkdirSync(join(mesh.folder, 'bin'));
  writeFileSync(join(mesh.folder, 'bin/kubectl'), script, { mode: 0o755 });
  account = { ...(await mesh.account('operator', DELIVERING)), PATH: `${mesh.folder}/bin:${process.env.PATH}` };
});
beforeEach(async () => {
  await mesh.kubectl(['delete', 'secrets,pods', '--all', '--force']);
  rmSync(folder, { recursive: true, force: true });
  writeFileSync(log, '');
  succeeded(await certs('init'));
});
afterAll(() => mesh?.remove());

test("it sends each folder as a TLS Secret, on standard input, and never the CA's key", async () => {
  expect(commands()).toEqual([]);
  expect(succeeded(await deliver('init')).stderr).toMatch(/job \(no pod has .*\) is not running/);
  const folders = { 'job-identity': 'job', 'web-identity': 'web', 'web-public': 'web.public' };
  const held = await secrets();
  expect(held.map((each) => [each.type, each.metadata.name, each.metadata.annotations, contentOf(each)])).toEqual(
    Object.entries(folders).map(([name, own]) => ['kubernetes.io/tls', name, undefined, contentsOf(join(folder, own))]),
  );
  const caKeys = Object.values(contentsOf(join(folder, '.ca')))
    .join()
    .match(/(?<=PRIVATE KEY-----\\n)[\w+/]{64}\\n[\w+/]{64}/g);
  expect(caKeys.map((key) => JSON.stringify(held.map(contentOf)).includes(key))).toEqual([false, false]);

  const target = '--context=account --namespace=secrets';
  expect(new Set(commands())).toEqual(
    new Set([
      'config get-contexts --output=name',
      `${target} get secrets web-identity web-public job-identity --ignore-not-found --output=json --request-timeout=30s`,
      `${target} get secrets web-identity web-public job-identity --ignore-not-found --server-print --show-labels --no-headers --request-timeout=30s`,
      `${target} create --filename=- --validate=false --request-timeout=30s`,
      `${target} get pods --output=json --request-timeout=30s`,
    ]),
  );
});

test('a context or a service that does not exist changes nothing', async () => {
  const before = contentsOf(folder);
  for (const [line, words] of [
    ['rotate --context acount', 'kubectl has no context "acount"[^]*Did you mean "account"'],
    ['revoke job --context=', 'kubectl has no context ""'],
    ['rotate --root --context=--kubeconfig', 'KUBE_NO_CONTEXT'],
    ['revoke job --context account --skip jbo', 'mesh.yaml has no service "jbo"'],
  ])
    expect(await certs(line)).toMatchObject(failure(words));
  expect([contentsOf(folder), await secrets()]).toEqual([before, []]);
});

test("a refusal, a server that is down and another issuer's Secrets are found before anything changes", async () => {
  async function expectRefusal(words, env?) {
    const before = [contentsOf(folder), await secrets()];
    expect(await deliver('rotate --root', env)).toMatchObject(failure(words));
    expect([contentsOf(folder), await secrets()]).toEqual(before);
  }
  await expectRefusal('is forbidden.*KUBE_REFUSED', await mesh.account('nobody', []));
  const KUBECONFIG = join(scratch(), 'config');
  writeFileSync(KUBECONFIG, readFileSync(account.KUBECONFIG, 'utf8').replace(':6443', ':1'));
  await expectRefusal('could not read the Secrets in account: .*refused', { KUBECONFIG });
  succeeded(await deliver('init', { HANDFAST_CERTS: scratch() }));
  await expectRefusal('did not come from the CA in');
  await mesh.kubectl(['annotate', 'secrets', '--all', 'cert-manager.io/certificate-name=job']);
  await expectRefusal('belongs to cert-manager[^]*--cert-manager');

  await mesh.kubectl(['label', 'secret', 'job-identity', 'controller.cert-manager.io/fao=true']);
  writeFileSync(log, '');
  await expectRefusal('job-identity belongs to cert-manager');
  expect(commands().filter((line) => line.includes('--output=json'))).toEqual([]);
});

test('a missing namespace is named', async () => {
  const HANDFAST_CONFIG = join(scratch(), 'mesh.yaml');
  writeFileSync(HANDFAST_CONFIG, 'trustDomain: test.internal\nnamespace: absent\nservices: { job: { admin: 1 } }\n');
  const env = { HANDFAST_CONFIG, HANDFAST_CERTS: scratch() };
  const result = await mesh.handfast(['certs', 'init', `--context=${CONTEXT}`], env);
  expect(result).toMatchObject(failure('KUBE_NO_NAMESPACE'));
});

test('a root that was replaced without the cluster reaches it only with --now', async () => {
  succeeded(await deliver('init'));
  succeeded(await certs('rotate --root --now --skip web job'));
  const before = await secrets();
  expect(await deliver('init')).toMatchObject(failure('replaced without this cluster'));
  expect(await secrets()).toEqual(before);
  succeeded(await deliver('rotate --root --now'));
});

test('a slow run does not undo a revocation that overtakes it', async () => {
  succeeded(await deliver('init'));
  const BEFORE_REPLACE = `'${process.execPath}' '${CLI}' certs revoke job --context=account`;
  succeeded(await deliver('rotate web', { BEFORE_REPLACE }));
  const own = contentsOf(join(folder, 'web'));
  expect(await secret('web-identity')).toEqual({ ...own, 'ca.crl': expect.stringContaining('CRL') });
});

test('a pod that may hold the files is waited for, whatever its labels, and one that cannot run is not', async () => {
  const pod = (name, service, spec) => ({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, labels: { 'app.kubernetes.io/name': service } },
    spec: { containers: [{ name: 'main', image: 'none' }], ...spec },
  });
  const volumes = [{ name: 'identity', secret: { secretName: 'job-identity' } }];
  await apply(
    [
      pod('starting', 'web', { nodeName: 'elsewhere' }),
      pod('from-a-chart', 'chart', { nodeName: 'elsewhere', volumes }),
      pod('evicted', 'job', { nodeName: 'elsewhere' }),
      pod('unscheduled', 'job', { nodeSelector: { no: 'such' } }),
    ],
    `--namespace=${mesh.name}`,
  );
  await mesh.kubectl(['patch', 'pod/evicted', '--subresource=status', '--patch={"status":{"phase":"Failed"}}']);
  const result = await deliver('init --timeout 0');
  expect(result).toMatchObject(failure('web \\(pod starting\\): it is Pending; job \\(pod from-a-chart\\): it is Pen'));
  expect(result.stderr).not.toMatch(/unscheduled|evicted/);
});

test('a pod whose service the local mesh.yaml lacks is not called up to date', async () => {
  const volumes = [
    { name: 'identity', secret: { secretName: 'billing-identity' } },
    { name: 'mesh', configMap: { name: 'mesh' } },
  ];
  const containers = [{ name: 'main', image: 'none', volumeMounts: [{ name: 'mesh', mountPath: '/mesh' }] }];
  const spec = { nodeName: 'elsewhere', containers, volumes };
  const pod = (name, labels) => ({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, namespace: mesh.name, labels },
    spec,
  });
  await apply([pod('billing'), pod('known', { 'app.kubernetes.io/name': 'job' })]);
  const { stdout, stderr } = succeeded(await deliver('revoke job'));
  expect(stderr).toContain('pod billing has an identity of no service in mesh.yaml, and gets nothing');
  expect(stdout).toContain('up to date, except perhaps pod billing, which could not be asked');
});

test('a refused Secret holds up no other, shows no key, and is delivered by the next run', async () => {
  const common = { apiVersion: 'admissionregistration.k8s.io/v1', metadata: { name: 'quoting' } };
  const rule = { apiGroups: [''], apiVersions: ['v1'], operations: ['CREATE'], resources: ['secrets'] };
  const validation = {
    expression: "request.namespace != 'secrets' || object.metadata.name != 'web-identity'",
    messageExpression: "'a policy\\u001b[2J denies ' + ('data' in object ? object.data['tls.key'] : '')",
  };
  const policy = { matchConstraints: { resourceRules: [rule] }, validations: [validation] };
  const binding = { policyName: 'quoting', validationActions: ['Deny'] };
  await apply([
    { ...common, kind: 'ValidatingAdmissionPolicy', spec: policy },
    { ...common, kind: 'ValidatingAdmissionPolicyBinding', spec: binding },
  ]);
  const rehearsal = 'create secret generic web-identity --namespace=secrets --dry-run=server'.split(' ');
  const isAdmitted = async () => (await run('kubectl', rehearsal)).status === 0;
  await patiently(async () => !(await isAdmitted()));

  const refused = await deliver('revoke job');
  expect(refused).toMatchObject(failure('could not write the Secret web-identity in account: .*denies \\[hidden]'));
  expect(refused.stderr).not.toContain('\u001b');
  expect(await secret('job-identity')).toHaveProperty(['ca.crl']);

  await kubectl(['delete', 'validatingadmissionpolicies,validatingadmissionpolicybindings', 'quoting']);
  await patiently(isAdmitted);
  succeeded(await deliver('init'));
  expect(await secret('web-identity')).toHaveProperty(['ca.crl']);
});
