import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

const APP =
  'apiVersion: apps/v1\nkind: Deployment\nmetadata: { name: api }\nspec:\n  template:\n    spec:\n      containers:\n        - name: app\n';
const folder = scratch({
  'mesh.yaml': 'trustDomain: t.internal\nservices: { api: { https: 7002 } }\n',
  'app.yaml': APP,
});

function inject(args, input = '') {
  const cli = [CLI, '--config', join(folder, 'mesh.yaml'), 'k8s', 'inject', ...args];
  const { status, stdout, stderr } = spawnSync(process.execPath, cli, { encoding: 'utf8', input, env: {} });
  return { status, stdout, stderr };
}

test('k8s inject reads a file or standard input, and prints only manifests', () => {
  const fromFile = inject([join(folder, 'app.yaml'), '--cert-manager']);
  expect(fromFile).toEqual({ status: 0, stdout: expect.stringContaining('name: trust-bundle'), stderr: '' });
  expect(inject(['--cert-manager'], APP)).toEqual(fromFile);
});

test.each([
  ['a later document is refused', `${APP}---\n${APP}        - name: other\n`, /standard input:17: .*\[NOT_INJECTABLE/],
  ['the input is too long', '#'.repeat(17 * 2 ** 20), /16 MiB.*\[FILE_TOO_LARGE/],
])('k8s inject prints nothing if %s', (_, input, message) => {
  expect(inject([], input)).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(message) });
});
