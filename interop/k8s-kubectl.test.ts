import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { contentsOf } from '@handfast/mesh-fixtures/site';
import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { joinMesh } from 'handfast';
import { createTestMesh } from 'handfast/testing';
import { refusal, startApiServer } from './k8s/fixtures/api-server.ts';
import { writeVolume } from './k8s/fixtures/kubelet-volume.ts';
import { contentOf } from './k8s/fixtures/pod-spec.ts';
import { workstation } from './k8s/fixtures/workstation.ts';

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
let api, other, user, site, pods;

beforeEach(async () => {
  [api, other] = await Promise.all([startApiServer(), startApiServer()]);
  user = workstation({ current: other.url, test: api.url });
  site = await createTestMesh({ services: { web: { admin: 1, public: 1 }, job: { admin: 2 } } });
  pods = [];
});
afterEach(async () => {
  for (const { timer } of pods) clearInterval(timer);
  await Promise.all([...pods.map(({ mesh }) => mesh.close()), site.close()]);
  for (const each of [api, other, user]) each.close();
  if (other.requests.length > 0) throw new Error("kubectl's current context was used");
});

const certs = (args, variables = {}) => user.handfast(['certs', ...args.split(' ')], { ...site.env, ...variables });
const failure = (message) => ({ status: 1, stderr: expect.stringMatching(message) });
const secret = (name) => contentOf(api.find('Secret', name));
const writes = () => api.requests.filter(({ kind, method }) => kind === 'Secret' && method !== 'GET');
const putPod = (name, service, phase = 'Running', spec = { nodeName: 'node' }) =>
  api.put({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, labels: { 'app.kubernetes.io/name': service } },
    spec,
    status: { phase },
  });

/** A real member of the mesh, which sees only its Secret, and that a moment late. */
async function startPod(service, replica = 0) {
  const [name, folder, port] = [`${service}-${replica}`, scratch(), site.ports(service, 'admin')[replica]];
  const sync = () => writeVolume(join(folder, service), secret(`${service}-identity`));
  sync();
  const mesh = await joinMesh(service, { config: site.config, certs: folder, replica, logger: SILENT });
  putPod(name, service);
  api.tunnels.set(name, { host: '127.0.0.1', port });
  const status = async () => (await fetch(`http://127.0.0.1:${port}/status`)).json();
  pods.push({ mesh, timer: setInterval(sync, 500), status });
  return pods.at(-1);
}

async function startPods() {
  expect(await certs('init --context test')).toMatchObject({ status: 0 });
  return [await startPod('web'), await startPod('job', 0), await startPod('job', 1)];
}

test("it sends each folder as a TLS Secret, on standard input, and never the CA's key", async () => {
  expect(await certs('init --context test')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/job \(no pod has .*\) is not running/),
  });
  const folders = { 'web-identity': 'web', 'web-public': 'web.public', 'job-identity': 'job' };
  expect(
    writes().map(({ method, namespace, body }) => [method, namespace, body.type, body.metadata.name, contentOf(body)]),
  ).toEqual(
    Object.entries(folders).map(([name, folder]) => [
      'POST',
      'default',
      'kubernetes.io/tls',
      name,
      contentsOf(join(site.certs, folder)),
    ]),
  );
  expect(writes().filter(({ body }) => body.metadata.annotations)).toEqual([]);

  const sent = JSON.stringify(writes().map(({ body }) => contentOf(body)));
  const caKeys = Object.values(contentsOf(join(site.certs, '.ca')))
    .join()
    .match(/(?<=PRIVATE KEY-----\\n)[\w+/]{64}\\n[\w+/]{64}/g);
  expect(caKeys.map((key) => sent.includes(key))).toEqual([false, false]);

  const target = 'kubectl --context=test --namespace=default';
  const read = `${target} get secrets web-identity web-public job-identity --ignore-not-found --output=json --request-timeout=30s`;
  expect([...new Set(user.commands())]).toEqual([
    'kubectl config get-contexts --output=name',
    read,
    `${target} create --filename=- --validate=false --request-timeout=30s`,
    `${target} get pods --output=json --request-timeout=30s`,
  ]);
});

test('without --context, kubectl is never run', async () => {
  expect(await certs('rotate')).toMatchObject({ status: 0 });
  expect(user.commands()).toEqual([]);
});

test('rotate replaces one Secret, keeps what others wrote on it, and returns once its pods have it', async () => {
  const [, ...jobs] = await startPods();
  const { serial } = await jobs[0].status();
  api.find('Secret', 'job-identity').metadata.labels = { team: 'jobs' };
  api.requests.length = 0;

  expect(await certs('rotate job --context test')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('✓ test is up to date'),
  });
  expect(writes()).toMatchObject([
    { method: 'PUT', name: 'job-identity', body: { metadata: { labels: { team: 'jobs' } } } },
  ]);
  for (const job of jobs) expect((await job.status()).serial).not.toBe(serial);
  expect(user.commands()).toContain(
    `kubectl --context=test --namespace=default port-forward --address=127.0.0.1 pod/job-1 :${site.ports('job', 'admin')[0]}`,
  );
});

test('a pod that never confirms stops a root rotation before any certificate changes, until it is skipped', async () => {
  const [web, , stuck] = await startPods();
  const before = secret('web-identity');
  clearInterval(stuck.timer);

  expect(await certs('rotate --root --context test --timeout 1s')).toMatchObject(
    failure(/"trust" step.*job \(pod job-1\): does not trust the new root[^]*same --context.*--skip.* job/),
  );
  expect(secret('web-identity')['tls.crt']).toBe(before['tls.crt']);
  expect(secret('web-identity')['ca.crt'].match(/BEGIN/g)).toHaveLength(2);

  const { status, stdout } = await certs('rotate --root --context test --skip job');
  expect([status, (await web.status()).roots]).toEqual([0, [/The root is now (\S+)/.exec(stdout)[1]]]);
});

test('revoke waits for the list, also in a pod that remembers more revocations under an earlier root', async () => {
  expect(await certs('init --context test')).toMatchObject({ status: 0 });
  const web = await startPod('web');
  for (const step of [
    'rotate job',
    'rotate job',
    'revoke job --context test',
    'issue job',
    'rotate --root --now --context test',
  ]) {
    expect(await certs(step)).toMatchObject({ status: 0 });
  }
  expect((await web.status()).revoked).toBe(3);

  clearInterval(web.timer);
  expect(await certs('revoke job --context test --timeout 0')).toMatchObject(
    failure(/web \(pod web-0\): has not loaded its new Secret {2}\[NOT_CONFIRMED/),
  );
  expect(secret('web-identity')['ca.crl']).toBe(readFileSync(join(site.certs, 'web/ca.crl'), 'utf8'));
});

test('a pod with other labels is waited for if it mounts the Secret', async () => {
  putPod('from-a-chart', 'chart', 'Pending', {
    nodeName: 'node',
    volumes: [{ secret: { secretName: 'job-identity' } }],
  });
  expect(await certs('init --context test --timeout 0')).toMatchObject(
    failure(/job \(pod from-a-chart\): it is Pending/),
  );
});

test('a root that was replaced without the cluster reaches it only with --now', async () => {
  expect(await certs('init --context test')).toMatchObject({ status: 0 });
  await site.rotateRoot();
  const before = secret('web-identity');
  expect(await certs('init --context test')).toMatchObject(failure(/replaced without this cluster/));
  expect(secret('web-identity')).toEqual(before);
  expect(await certs('rotate --root --now --context test')).toMatchObject({ status: 0 });
});

test('a pod that is starting or does not answer is waited for, and one that cannot run is not', async () => {
  putPod('starting', 'job', 'Pending');
  putPod('unscheduled', 'job', 'Pending', {});
  putPod('evicted', 'job', 'Failed');
  putPod('crashed', 'web');
  api.tunnels.set('crashed', { host: '127.0.0.1', port: site.ports('web', 'admin')[0] });

  const result = await certs('init --context test --timeout 0');
  expect(result).toMatchObject(failure(/web \(pod crashed\): .*; job \(pod starting\): it is Pending/));
  expect(result.stderr).not.toMatch(/unscheduled|evicted/);
});

test.each([
  ['rotate --context tset', 'kubectl has no context "tset"[^]*Did you mean "test"'],
  ['revoke job --context=', 'kubectl has no context ""'],
  ['rotate --root --context=--kubeconfig', 'KUBE_NO_CONTEXT'],
  ['revoke job --context test --skip jbo', 'mesh.yaml has no service "jbo"'],
])('%s changes nothing', async (args, message) => {
  const before = contentsOf(site.certs);
  expect(await certs(args)).toMatchObject(failure(message));
  expect([contentsOf(site.certs), api.requests]).toEqual([before, []]);
});

test.each([
  [
    'a refusal',
    () => (api.intercept = () => refusal(403, 'Forbidden', 'secrets is forbidden')),
    'secrets is forbidden.*KUBE_REFUSED',
  ],
  ['a server that is down', () => api.close(), 'could not read the Secrets in test: .*refused'],
  [
    "cert-manager's Secret",
    () =>
      api.put({
        apiVersion: 'v1',
        kind: 'Secret',
        metadata: { name: 'job-identity', annotations: { 'cert-manager.io/certificate-name': 'job' } },
      }),
    'belongs to cert-manager',
  ],
  [
    "another CA's Secrets",
    () => certs('init --context test', { HANDFAST_CERTS: scratch() }),
    'did not come from the CA in',
  ],
])('%s is found before anything changes', async (_, arrange, message) => {
  await arrange();
  const before = [contentsOf(site.certs), api.all('Secret')];
  expect(await certs('rotate --root --context test')).toMatchObject(failure(message));
  expect([contentsOf(site.certs), api.all('Secret')]).toEqual(before);
});

test('a refused Secret holds up no other, shows no key, and is delivered by the next run', async () => {
  api.intercept = ({ name, body }) =>
    body && name === 'web-identity'
      ? refusal(403, 'Forbidden', `a webhook\u001b[2J denies ${JSON.stringify(body.data)}`)
      : undefined;
  const refused = await certs('revoke job --context test');
  expect(refused).toMatchObject(failure(/could not write the Secret web-identity in test: .*"tls.key":"\[hidden\]"/));
  expect(refused.stderr).not.toContain('\u001b');
  expect(secret('job-identity')).toHaveProperty(['ca.crl']);

  api.intercept = () => undefined;
  expect(await certs('init --context test')).toMatchObject({ status: 0 });
  expect(secret('web-identity')).toHaveProperty(['ca.crl']);
});

test('a missing namespace is named', async () => {
  api.intercept = ({ body }) => (body ? refusal(404, 'NotFound', 'namespaces "default" not found') : undefined);
  expect(await certs('init --context test')).toMatchObject(failure('KUBE_NO_NAMESPACE'));
});

test('an account that may not reach the pods is told so without waiting', async () => {
  putPod('web-0', 'web');
  api.intercept = ({ action }) => action && refusal(403, 'Forbidden', 'pods "web-0" is forbidden');
  expect(await certs('init --context test')).toMatchObject(
    failure(/could not reach the pod web-0[^]*pods\/portforward/),
  );
});

test('a slow run does not undo a revocation that overtakes it', async () => {
  expect(await certs('init --context test')).toMatchObject({ status: 0 });
  api.intercept = async ({ method }) => {
    if (method !== 'PUT') return;
    api.intercept = () => undefined;
    await certs('revoke job --context test');
  };
  expect(await certs('rotate web --context test')).toMatchObject({ status: 0 });
  expect(secret('web-identity')).toEqual({
    ...contentsOf(join(site.certs, 'web')),
    'ca.crl': expect.stringContaining('CRL'),
  });
});
