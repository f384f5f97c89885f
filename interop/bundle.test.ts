import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { get } from 'node:https';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { loadPackageDefinition, makeGenericClientConstructor } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { adminOf, EVERY_PORT, statusOf, testMesh, tlsFilesOf } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI, start } from '@handfast/mesh-fixtures/processes';
import { leafOf } from '@handfast/mesh-fixtures/site';
import { expect, test } from '@jest/globals';
import { service as healthService } from 'grpc-health-check';
import { promiseClient } from 'handfast';
import protobuf from 'protobufjs';
import { startGoTool } from './fixtures/go-tools.ts';

const ESBUILD = createRequire(resolve('interop/stacks/package.json')).resolve('esbuild/bin/esbuild');
const BANNER = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
const FORMATS = { cjs: ['--format=cjs'], mjs: ['--format=esm', `--banner:js=${BANNER}`] };

/** A folder that holds the one file. */
async function bundle(extension, flags) {
  const folder = scratch();
  const esbuild = start(ESBUILD, [
    'interop/fixtures/bundled-service.mjs',
    '--bundle',
    '--platform=node',
    '--log-level=warning',
    `--alias:handfast=${join(dirname(CLI), 'index.cjs')}`,
    `--alias:handfast/certs=${join(dirname(CLI), 'certs.cjs')}`,
    `--outfile=${join(folder, `main.${extension}`)}`,
    ...FORMATS[extension],
    ...flags,
  ]);
  expect(await esbuild.ended).toMatchObject({ status: 0, stderr: '' });
  expect(readdirSync(folder)).toEqual([`main.${extension}`]);
  return folder;
}

async function fromAgent(t) {
  const socket = join(scratch(), 'agent.sock');
  const agent = startGoTool('workload-agent', [socket]);
  agent.child.stdin.write(`${join(t.certs, 'api')}\n`);
  await agent.logged('offering');
  return { SPIFFE_ENDPOINT_SOCKET: `unix://${socket}`, HANDFAST_CERTS: scratch() };
}

async function listedBy(web, version) {
  const proto = loadSync(`node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`);
  const client = web.grpcClient('api', loadPackageDefinition(proto).grpc.reflection[version].ServerReflection);
  const [{ listServicesResponse }] = await client.ServerReflectionInfo().end({ listServices: '*' }).toArray();
  return listServicesResponse.service.map(({ name }) => name);
}

test.each([
  ['cjs', [], 'a folder'],
  ['mjs', [], 'the Workload API'],
  ['cjs', ['--minify'], 'the Workload API'],
  ['mjs', ['--minify'], 'a folder'],
])(
  'a service in one .%s file %j runs with no node_modules, with its identity from %s',
  async (extension, flags, source) => {
    const t = await testMesh({ api: { ...EVERY_PORT, public: 1, allow: { api: ['*'], web: ['*'] } }, web: {} });
    const env = {
      ...t.env,
      ...(source === 'the Workload API' && (await fromAgent(t))),
      NODE_PATH: '',
      HANDFAST_LOG_LEVEL: 'info',
      PUBLIC_CERTS: t.certs,
      ECHO_DESCRIPTOR: JSON.stringify(protobuf.loadSync('proto/testing/v1/echo.proto')),
    };
    const api = start(process.execPath, [`main.${extension}`], { cwd: await bundle(extension, flags), env });
    await api.printed('"grpc":"api"');
    expect(JSON.parse(api.output.stdout)).toEqual({
      grpc: 'api',
      https: 'api',
      tcp: 'api',
      error: { name: 'HandfastError', code: 'UNKNOWN_SERVICE' },
    });

    const web = await t.join('web');
    const health = web.grpcClient('api', makeGenericClientConstructor(healthService, 'Health'));
    const serving = { status: 'SERVING' };
    expect(await promiseClient(health).Check({})).toEqual(serving);
    expect(await promiseClient(health).List({})).toEqual({ statuses: { '': serving, 'testing.v1.Echo': serving } });
    const watch = health.Watch({}).on('error', () => {});
    expect(await once(watch, 'data')).toEqual([serving]);
    for (const version of ['v1', 'v1alpha'])
      expect(await listedBy(web, version)).toEqual(['grpc.health.v1.Health', 'testing.v1.Echo']);

    expect(await statusOf(t, 'api')).toMatchObject({ serial: leafOf(t, 'api').serial, faults: [] });
    expect(await (await adminOf(t, 'api', '/metrics')).text()).toMatch(/^handfast_\w+{/m);
    const site = {
      host: '127.0.0.1',
      port: t.ports('api', 'public')[0],
      ca: tlsFilesOf(t, 'api.public').ca,
      agent: false,
    };
    const [response] = await once(get(site), 'response');
    expect((await response.toArray()).join('')).toBe('public');

    api.child.kill('SIGTERM');
    expect(await once(watch, 'data')).toEqual([{ status: 'NOT_SERVING' }]);
    const lines = (await api.ended).stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines).toContainEqual(expect.objectContaining({ service: 'api', msg: 'Bundled' }));
    expect(lines.filter(({ level }) => level !== 'info')).toEqual([]);
  },
);
