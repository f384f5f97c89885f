import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { handfast } from '@handfast/mesh-fixtures/processes';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { apply, patiently } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { smallMesh, WEB_AND_API } from './fixtures/small-mesh.ts';
import { MEMBER_IMAGE } from './rig/images.ts';
import { CONTEXT } from './rig/layout.ts';

const BIN = join('node_modules/handfast', JSON.parse(readFileSync('package.json', 'utf8')).bin.handfast);
const LOOKING = [
  { apiGroups: [''], resources: ['pods', 'configmaps'], verbs: ['get', 'list'] },
  { apiGroups: [''], resources: ['pods/portforward'], verbs: ['create'] },
];
const MARKUP = '\u001b[2J<script>alert(1)</script>';

let mesh;
/** Somebody who has no CA folder, and may read no Secret. */
let visitor;
beforeAll(async () => {
  mesh = await smallMesh('inspection');
  succeeded(await mesh.handfast(['certs', 'init', `--context=${CONTEXT}`]));
  await mesh.deploy({ web: 1, api: 1 });
  visitor = { ...(await mesh.account('visitor', LOOKING)), HANDFAST_CERTS: join(mesh.folder, 'none') };
  await patiently(async () => (await mesh.callsOf('web')).answered > 0);
});
afterAll(() => mesh?.remove());

const look = (line, env = visitor) => mesh.handfast([...line.split(' '), '--context=account'], env);
const withCa = (line) => mesh.handfast([...line.split(' '), `--context=${CONTEXT}`]);
const faultsIn = ({ stdout }) => JSON.parse(stdout).findings.map(({ pod, code }) => `${pod} ${code}`);

/** A pod of `web` that does not join the mesh. Its admin port, if it has a status, gives that. */
function podNamed(name, status, { container, volumes, service = 'web' } = {}) {
  const serve = `http.createServer((_, response) => response.end(process.env.STATUS)).listen(${status ? 9101 : 9999})`;
  const main = {
    name: 'main',
    image: MEMBER_IMAGE,
    command: ['node', '-e', serve],
    env: [{ name: 'STATUS', value: JSON.stringify(status ?? {}) }],
    ...container,
  };
  const metadata = { name, labels: { 'app.kubernetes.io/name': service, odd: 'yes' } };
  const spec = { automountServiceAccountToken: false, containers: [main], volumes };
  return { apiVersion: 'v1', kind: 'Pod', metadata, spec };
}

test('inside a pod, the commands use the identity that is there', async () => {
  for (const [line, expected] of [
    ['check', /✓ web → api +https +connects/],
    ['certs status', /web +ok/],
    ['doctor api', /The connection works, as web/],
  ])
    expect(await mesh.kubectl(['exec', 'deploy/web', '--', 'node', BIN, ...line.split(' ')])).toMatch(expected);
});

test('every pod is shown without a CA folder or the right to read a Secret', async () => {
  const [checked, status, asked] = await Promise.all(
    ['check', 'certs status', 'check web api GET /hello'].map((line) => look(line).then(succeeded)),
  );
  for (const { name, service } of await mesh.pods())
    for (const { stdout } of [checked, status])
      expect(stdout).toMatch(new RegExp(`^${name} +${service} +ready +\\d+ days +\\w{8} +current$`, 'm'));
  expect(checked.stdout).toMatch(/✓ web → api +https +connects\n\n✓ No fault/);
  expect(asked.stdout).toContain('✓ web may call');
  expect(checked.stderr + status.stderr).toBe('');
});

test('an account that may not reach pods is told so, by the dashboard too', async () => {
  const env = await mesh.account('lister', LOOKING.slice(0, 1));
  for (const result of await Promise.all(['check', 'dashboard --port=0'].map((line) => look(line, env))))
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('KUBE_REFUSED') });
});

test('pods in every state are shown as text, and the dashboard follows them and leaves no kubectl', async () => {
  const dashboard = handfast(['dashboard', '--port=0', '--context=account'], { ...mesh.env, ...visitor });
  await dashboard.printed('The dashboard is at');
  const page = async () => (await fetch(/http:\S+/.exec(dashboard.output.stdout)[0])).text();
  expect(await page()).toContain('2 of 2 replicas ready');
  await patiently(async () => /\d\/s · no errors/.test(await page()));

  const [real] = await mesh.statuses('web');
  const released = { ...real, configDigest: undefined, trustDigest: undefined, revokedIds: undefined };
  const faults = [{ code: 'CONFIG_INVALID', problem: MARKUP, fix: MARKUP }];
  const mounting = (volume) => ({
    volumes: [{ name: 'files', ...volume }],
    container: { volumeMounts: [{ name: 'files', mountPath: '/files' }] },
  });
  const pods = [
    podNamed('faulty', { ...real, faults }),
    podNamed('leaving', real, { container: { lifecycle: { preStop: { sleep: { seconds: 30 } } } } }),
    podNamed('released', released),
    podNamed('silent'),
    podNamed('stale', { ...real, configDigest: 'another' }),
    podNamed('starting', real, mounting({ secret: { secretName: 'absent' } })),
    podNamed('stray', real, { ...mounting({ configMap: { name: 'mesh' } }), service: 'former' }),
  ];
  await apply(pods, `--namespace=${mesh.name}`);
  const runners = pods.map(({ metadata }) => `pod/${metadata.name}`).filter((name) => name !== 'pod/starting');
  await mesh.kubectl(['wait', '--for=condition=Ready', '--timeout=2m', ...runners]);
  await mesh.kubectl(['delete', 'pod/leaving', '--grace-period=600', '--wait=false']);
  await patiently(async () => (await page()).includes('5 of 7 replicas ready'));

  const shown = await page();
  for (const text of ['leaving (terminating)', 'silent (silent)', 'starting (pending)', '&#60;script&#62;alert'])
    expect(shown).toContain(text);
  expect(shown).not.toContain('<script>alert');
  const [checked, status] = await Promise.all([look('check'), look('certs status --json')]);
  expect([checked.status, status.status]).toEqual([1, 1]);
  expect(checked.stdout).toMatch(/^released +web +ready .* unknown \(older release\)$/m);
  expect(checked.stdout).toMatch(/^leaving +web +terminating/m);
  expect(checked.stdout).toContain('Pod faulty: \\u{1b}[2J<script>');
  expect(checked.stdout + checked.stderr).not.toContain('\u001b');
  expect(faultsIn(status)).toEqual([
    'faulty CONFIG_INVALID',
    'silent NOT_SERVING',
    'stale NOT_CONFIRMED',
    'starting NOT_SERVING',
    'stray UNKNOWN_SERVICE',
  ]);

  await mesh.kubectl(['delete', 'pods', '--selector=odd', '--grace-period=1']);
  await patiently(async () => (await page()).includes('2 of 2 replicas ready'));
  const tasks = `/proc/${dashboard.child.pid}/task`;
  const children = () =>
    readdirSync(tasks).flatMap((task) => readFileSync(join(tasks, task, 'children'), 'utf8').match(/\d+/g) ?? []);
  await patiently(async () => (await page()) && children().length === 2);
  const tunnels = children();
  dashboard.child.kill('SIGTERM');
  expect(await dashboard.ended).toMatchObject({ status: 0, stderr: '' });
  await patiently(() => !tunnels.some((pid) => existsSync(`/proc/${pid}/fd/1`)));
});

test('beside the CA, `certs status` finds a change that was never delivered', async () => {
  expect(succeeded(await withCa('certs status')).stdout).toMatch(/^NAME[^]*^api +ok[^]*^POD/m);
  succeeded(await mesh.handfast(['certs', 'rotate', 'api']));
  const [{ name }] = await mesh.pods('api');
  const status = await withCa('certs status --json');
  expect([status.status, ...faultsIn(status)]).toEqual([1, `${name} NOT_CONFIRMED`]);
});

test('a fault of a pod that is still ready makes `check` fail', async () => {
  await mesh.configure({ services: { ...WEB_AND_API, api: { ...WEB_AND_API.api, https: 7002 } } });
  await mesh.kubectl(['annotate', 'pods', '--all', 'touched=1']);
  await patiently(async () => (await mesh.statuses('api'))[0].faults.length > 0);
  const [{ name }] = await mesh.pods('api');
  const checked = await look('check --json');
  expect(checked.status).toBe(1);
  expect(faultsIn(checked)).toContain(`${name} RESTART_NEEDED`);
});
