// Nx on a copy of this checkout, as a contributor uses it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, cpSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { afterTest, recorder } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { start } from '@handfast/mesh-fixtures/processes';
import { freePort, printed } from '@handfast/mesh-fixtures/wait-for';
import { beforeAll, expect, jest, test } from '@jest/globals';
import { joinMesh } from 'handfast';
import { parse, stringify } from 'yaml';
import { OVERLAYS, render, workloadsIn } from './k8s/fixtures/overlay.ts';

jest.setTimeout(600_000);

const LEFT_OUT =
  /^(\.git|\.nx|\.kind|certs|data|interop(\/stacks)?\/node_modules|node_modules\/\.cache|((?!node_modules).)*dist)$/;
const copy = scratch();
const at = (path) => join(copy, path);
// This suite may itself be a task of Nx's, and a script of npm's.
const env = Object.fromEntries(
  Object.keys(process.env).flatMap((name) =>
    /^(NX_|npm_|FORCE_COLOR)/.test(name) && !/^npm_config_(cache|registry)$/.test(name) ? [[name, undefined]] : [],
  ),
);

beforeAll(() => {
  const options = { recursive: true, verbatimSymlinks: true, preserveTimestamps: true };
  cpSync('.', copy, { ...options, filter: (path) => !LEFT_OUT.test(path) });
});

async function run(command, ...args) {
  // Nx colours its output where CI is set, so it always is here: the tests then see the same on every machine.
  const { status, stdout, stderr } = await start(command, args, { cwd: copy, env: { ...env, CI: 'true' } }).ended;
  return { status, output: stripVTControlCharacters(stdout + stderr) };
}
const nx = (line) => run(at('node_modules/.bin/nx'), ...line.split(' '));
const passes = { status: 0, output: expect.any(String) };

async function withLineAdded(path, line, work) {
  const before = readFileSync(at(path));
  appendFileSync(at(path), `${line}\n`);
  await work().finally(() => writeFileSync(at(path), before));
}

test.each([
  ['proto/shop/v1/orders.proto', ['proto', 'shop', 'orders', 'gateway', 'e2e', 'interop'], ['base', 'crypto']],
  ['libs/mesh/src/inbound/policy.ts', ['mesh', 'inventory', 'orders', 'cli', 'e2e'], ['base', 'crypto']],
  ['services/inventory/src/stock.ts', ['inventory', 'orders', 'e2e'], ['mesh', 'certs', 'shop']],
  ['mesh.yaml', ['k8s', 'orders', 'e2e'], ['mesh', 'inventory']],
  ['docs/troubleshooting.md', ['cli'], ['mesh', 'inventory']],
])('a change to %s selects the tests that it can break', async (file, selected, spared) => {
  const affected = JSON.parse((await nx(`show projects --affected --files=${file} --withTarget=test --json`)).output);
  expect(affected).toEqual(expect.arrayContaining(selected));
  expect(affected.filter((name) => spared.includes(name))).toEqual([]);
});

test('the linter refuses an import against the order of the folders', async () => {
  await withLineAdded('libs/identity/src/x509/der.ts', "export { update } from '../snapshot/update.ts';", async () => {
    const { status, output } = await nx('lint identity');
    expect([status, output]).toEqual([1, expect.stringContaining('x509 may not import snapshot')]);
  });
});

test('a generated service passes its checks, runs, and is in the image and the manifests', async () => {
  expect(await nx('g service example')).toEqual(passes);
  const installed = statSync(at('node_modules/nx')).ino;
  expect(await nx('run-many -p example,k8s -t lint,typecheck,test,build')).toEqual(passes);
  expect(await run('npx', 'prettier', '--check', 'mesh.yaml', 'k8s', 'services/example')).toEqual(passes);
  expect(await run('npm', 'run', 'build:image')).toEqual(passes);
  expect(['certs/example/tls.crt', 'k8s/dist/bin/example.mjs'].filter((path) => !existsSync(at(path)))).toEqual([]);
  expect(statSync(at('node_modules/nx')).ino).toBe(installed);
  for (const overlay of OVERLAYS) {
    const workloads = workloadsIn(render(at(`k8s/overlays/${overlay}`)).objects);
    expect(workloads.find(({ name }) => name === 'example').container.args).toEqual(['example.mjs']);
  }

  const mesh = parse(readFileSync(at('mesh.yaml'), 'utf8'));
  expect(mesh.services.example).toEqual({ https: expect.any(Number), admin: expect.any(Number) });
  mesh.services.example = { https: await freePort(), admin: await freePort(), allow: { gateway: ['GET /hello'] } };
  delete mesh.services.gateway.admin;
  writeFileSync(at('mesh.yaml'), stringify(mesh));
  const served = spawn(at('node_modules/.bin/nx'), ['serve', 'example'], {
    cwd: copy,
    env: { ...process.env, ...env },
  });
  afterTest(() => served.kill() && once(served, 'close'));
  await printed(served, /Running: example\./);
  const gateway = await joinMesh('gateway', { config: at('mesh.yaml'), logger: recorder() });
  afterTest(() => gateway.close());
  expect(await (await gateway.fetch('example', '/hello')).json()).toEqual({ hello: 'gateway' });

  served.kill();
  await once(served, 'close');
  await start(process.execPath, ['services/example/dist/main.mjs'], { cwd: copy, env }).printed('Listening');
});

test('a pass is replayed with its output, but not once a library beneath it is broken', async () => {
  const line = 'run-many -p inventory -t typecheck,test,build --output-style=static';
  expect(await nx(line)).toEqual(passes);
  rmSync(at('services/inventory/dist'), { recursive: true });
  expect((await nx(line)).output.match(/inventory:\w+ +\[(local cache|existing outputs)/g)).toHaveLength(3);
  expect(existsSync(at('services/inventory/dist/main.mjs'))).toBe(true);

  await withLineAdded('libs/base/src/text.ts', 'export const = ;', async () => {
    const { status, output } = await nx(line);
    const failed = output.match(/(?<=^- inventory:)\w+/gm).toSorted();
    expect([status, failed]).toEqual([1, ['build', 'test', 'typecheck']]);
  });
});
