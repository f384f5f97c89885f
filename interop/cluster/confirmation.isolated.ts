// What `certs … --context` and `k8s sync` wait for, and how they name a pod that holds them up. One story, in order.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { contentOf } from '../k8s/fixtures/pod-spec.ts';
import { failure } from './fixtures/failure.ts';
import { apply } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { DELIVERING, smallMesh, WEB_AND_API } from './fixtures/small-mesh.ts';

const SERVICES = { ...WEB_AND_API, job: { admin: 9103 } };
let mesh, account;
const handfast = (line, env = account) => mesh.handfast([...line.split(' '), '--context=account'], env);
const secret = async (name) => contentOf(await mesh.get('secret', name));
const without = (name, resource, verb) =>
  mesh.account(
    name,
    DELIVERING.map((rule) =>
      rule.resources.includes(resource)
        ? { ...rule, verbs: rule.verbs.map((each) => (each === verb ? 'watch' : each)) }
        : rule,
    ),
  );
const allowing = (...rules) => ({ ...SERVICES, api: { ...SERVICES.api, allow: { web: ['GET /hello', ...rules] } } });

/** The kubelet never updates a file that is mounted with `subPath`. */
function freeze({ spec }) {
  const files = { mesh: ['mesh.yaml'], identity: ['tls.crt', 'tls.key', 'ca.crt'] };
  const [container] = spec.template.spec.containers;
  container.volumeMounts = container.volumeMounts.flatMap(({ name, mountPath }) =>
    files[name].map((subPath) => ({ name, subPath, mountPath: `${mountPath}/${subPath}` })),
  );
}

beforeAll(async () => {
  mesh = await smallMesh('confirmation', SERVICES);
  account = await mesh.account('operator', DELIVERING);
  succeeded(await handfast('certs init'));
  await mesh.deploy({ web: 1, api: 1 });
});
afterAll(() => mesh?.remove());

test('rotate replaces one Secret, keeps what others wrote on it, and returns once its pods have it', async () => {
  await mesh.kubectl(['label', 'secret', 'api-identity', 'team=api']);
  const [[{ serial }], other] = await Promise.all([mesh.statuses('api'), mesh.get('secret', 'web-identity')]);
  expect(succeeded(await handfast('certs rotate api')).stdout).toContain('✓ account is up to date');
  expect((await mesh.statuses('api'))[0].serial).not.toBe(serial);
  expect((await mesh.get('secret', 'api-identity')).metadata.labels).toEqual({ team: 'api' });
  expect(await mesh.get('secret', 'web-identity')).toEqual(other);
});

test('`k8s sync` returns once a new rule is in every pod, and a mistake is found before any pod is asked', async () => {
  await mesh.configure({ services: allowing('GET /new') });
  const { ok, pods, configDigests } = JSON.parse(succeeded(await handfast('k8s sync --json')).stdout);
  expect([ok, ...pods.map(({ service, state }) => `${service} ${state}`)]).toEqual([
    true,
    'web confirmed',
    'api confirmed',
  ]);
  for (const { configDigest } of await mesh.statuses()) expect([configDigest]).toEqual(configDigests);

  await mesh.kubectl(['patch', 'configmap/mesh', '--patch={"data":{"mesh.yaml":"services: 7"}}']);
  expect(await handfast('k8s sync')).toMatchObject(failure('configmap/mesh/mesh.yaml[^]*CONFIG_INVALID'));
  await mesh.configure({ services: allowing('GET /new') });
});

test('an account that may not annotate pods is told why it waits, and one that may not reach them does not wait', async () => {
  const slow = await handfast('k8s sync --timeout 0', await without('patient', 'pods', 'patch'));
  expect(slow.stderr).toContain('this account may not patch pods, so the kubelet may take a minute or two');
  const blind = await without('blind', 'pods/portforward', 'create');
  for (const line of ['certs init', 'k8s sync'])
    expect(await handfast(line, blind)).toMatchObject(failure('could not reach the pod [^]*pods/portforward'));
});

test("`k8s sync` gives kubectl no flag from a pod's manifest, and finds a stray whose identity is no Secret", async () => {
  const pod = (name, identity) => {
    const volumes = [
      { name, ...identity },
      { name: 'mesh', configMap: { name: 'mesh' } },
    ];
    const volumeMounts = volumes.map((each) => ({ name: each.name, mountPath: `/etc/${each.name}` }));
    const spec = { nodeName: 'elsewhere', containers: [{ name: 'main', image: 'none', volumeMounts }], volumes };
    const metadata = { name, namespace: mesh.name, labels: { 'app.kubernetes.io/name': name } };
    return { apiVersion: 'v1', kind: 'Pod', metadata, spec };
  };
  const flag = { name: '--kubeconfig=other', items: [{ key: 'ca.crt', path: 'ca.crt' }] };
  await apply([
    pod('job', { projected: { sources: [{ secret: { name: 'job-identity' } }, { configMap: flag }] } }),
    pod('gone', { csi: { driver: 'csi.example.com' } }),
    pod('backup', { emptyDir: {} }),
  ]);
  const { stdout } = await handfast('k8s sync --timeout 0');
  expect(stdout).toMatch(/job \(pod job\): it is Pending[^]*gone \(pod gone\): mesh.yaml no longer has its service/);
  expect(stdout).not.toContain('backup');
  await mesh.kubectl(['delete', 'pod/job', 'pod/gone', 'pod/backup', '--force']);
});

test('`k8s sync` names a pod that no change reaches, and one whose service has gone', async () => {
  await mesh.deploy({ job: 1 }, { edit: freeze });
  await mesh.configure({ services: allowing('GET /newer') });
  expect(await handfast('k8s sync')).toMatchObject(failure('job \\(pod job-.*subPath.*NOT_CONFIRMED'));
  expect(succeeded(await handfast('k8s sync --skip job')).stdout).toContain('without waiting for job');

  await mesh.configure({ services: WEB_AND_API });
  expect(await handfast('k8s sync')).toMatchObject(failure('job \\(pod job-.*no longer has its service'));
  await mesh.configure({ services: SERVICES });
});

test('a pod that never confirms stops a root rotation before any certificate changes, until it is skipped', async () => {
  const before = await secret('web-identity');
  expect(await handfast('certs rotate --root --timeout 1s')).toMatchObject(
    failure('"trust" step.*job \\(pod job-.*\\): does not trust the new root[^]*same --context.*--skip.* job'),
  );
  const held = await secret('web-identity');
  expect([held['tls.crt'], held['ca.crt'].match(/BEGIN/g).length]).toEqual([before['tls.crt'], 2]);

  const { stdout } = succeeded(await handfast('certs rotate --root --skip job'));
  expect((await mesh.statuses('web'))[0].roots).toEqual([/The root is now (\S+)/.exec(stdout)[1]]);
});

test('revoke waits for the list, also in a pod that remembers more revocations under an earlier root', async () => {
  for (const line of ['rotate job', 'rotate job']) succeeded(await mesh.handfast(['certs', ...line.split(' ')]));
  for (const line of ['revoke job', 'issue job --skip job', 'rotate --root --now --skip job'])
    succeeded(await handfast(`certs ${line}`));
  const [{ revoked }] = await mesh.statuses('api');
  expect(revoked).toBeGreaterThanOrEqual(3);
  succeeded(await handfast('certs revoke job'));
  for (const service of ['web', 'api']) expect((await mesh.statuses(service))[0].revoked).toBeGreaterThan(revoked);
});
