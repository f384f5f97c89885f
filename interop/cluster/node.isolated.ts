// The other files rely on the stand-in node being no kinder than a kubelet, and on being cut off from the host.
import { afterAll, expect, test } from '@jest/globals';
import { output, patiently } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { smallMesh, WEB_AND_API } from './fixtures/small-mesh.ts';
import { CONTEXT } from './rig/layout.ts';

let mesh;
afterAll(() => mesh?.remove());

test('there is no route out', async () => {
  const routes = JSON.parse(await output('ip', ['-json', 'route']));
  expect(routes.filter(({ gateway, dev }) => gateway || dev !== 'pods')).toEqual([]);
});

test("of the kernel's settings and cgroups, only those of our own network can be written", async () => {
  const { filesystems } = JSON.parse(await output('findmnt', ['--json', '--list', '--output=TARGET,VFS-OPTIONS']));
  const kernel = filesystems.filter(({ target }) => /^(\/proc)?\/sys\b/.test(target));
  expect(kernel.map(({ target }) => target)).toEqual(expect.arrayContaining(['/proc/sys', '/sys', '/sys/fs/cgroup']));
  expect(kernel.filter((mount) => !mount['vfs-options'].startsWith('ro'))).toMatchObject([{ target: '/proc/sys/net' }]);
});

test('a changed ConfigMap does not reach a pod by itself at once, and does once the pod is annotated', async () => {
  mesh = await smallMesh('node', { api: { ...WEB_AND_API.api, allow: undefined } });
  succeeded(await mesh.handfast(['certs', 'init', `--context=${CONTEXT}`]));
  await mesh.deploy({ api: 1 });
  const read = ['exec', 'deploy/api', '--', 'node', '-p', 'fs.readFileSync(process.env.HANDFAST_CONFIG, "utf8")'];
  await mesh.configure({ services: WEB_AND_API });
  expect(await mesh.kubectl(read)).not.toContain('web');
  await mesh.kubectl(['annotate', 'pods', '--all', 'touched=1']);
  await patiently(async () => (await mesh.kubectl(read)).includes('web'), 20_000);
  succeeded(await mesh.handfast(['certs', 'rotate', 'api', `--context=${CONTEXT}`]));
});
