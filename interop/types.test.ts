import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterTest } from '@handfast/mesh-fixtures/harness';
import { put, scratch } from '@handfast/mesh-fixtures/pki';
import { start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { PROTO_LOADER, TS_PROTO, UNTYPED } from './fixtures/typed-programs.ts';
import { link } from './stacks/fixtures/project.ts';

const COPIES = {
  ours: 'node_modules/@grpc/grpc-js',
  older: 'interop/node_modules/grpc-js-1.13',
  oldest: 'interop/node_modules/grpc-js-1.10',
};

async function run(script, ...args) {
  const { status, stdout, stderr } = await start(process.execPath, [script, ...args]).ended;
  expect(status === 0 ? '' : `Exit ${status}:\n${stdout}${stderr}`).toBe('');
}

/** Not into dist/, which other tests rebuild meanwhile. The declarations find their imports by looking upwards. */
async function buildDeclarations() {
  const folder = mkdtempSync(resolve('node_modules/.cache/handfast-types-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  await run('node_modules/tsdown/dist/run.mjs', '--out-dir', folder);
  return join(folder, 'index.d.cts');
}

async function generate() {
  const folder = scratch();
  const plugin = {
    local: resolve('interop/stacks/node_modules/.bin/protoc-gen-ts_proto'),
    out: join(folder, 'ts-proto'),
    opt: ['outputServices=grpc-js', 'esModuleInterop=true'],
  };
  const template = JSON.stringify({ version: 'v2', plugins: [plugin] });
  await run('node_modules/.bin/buf', 'generate', '--template', template, '--path', 'proto/testing');
  await run(
    'node_modules/.bin/proto-loader-gen-types',
    '--defaults',
    '--grpcLib=@grpc/grpc-js',
    '--importFileExtension=.js',
    `--outDir=${join(folder, 'proto-loader')}`,
    'proto/testing/v1/echo.proto',
  );
  return folder;
}

test('handlers and replies are typed from generated code, with any copy of grpc-js, and misuse does not compile', async () => {
  const [declarations, generated] = [await buildDeclarations(), await generate()];
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: 'es2022',
    module: 'nodenext',
    types: ['node'],
    typeRoots: [resolve('node_modules/@types')],
    paths: { handfast: [declarations] },
  };
  const folder = scratch({ 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  link(folder, '@bufbuild/protobuf', 'interop/stacks/node_modules/@bufbuild/protobuf');
  link(folder, '@grpc/proto-loader', 'node_modules/@grpc/proto-loader');
  for (const [name, copy] of Object.entries(COPIES)) {
    const program = put(join(folder, name), { 'a.ts': TS_PROTO, 'b.ts': PROTO_LOADER, 'c.ts': UNTYPED });
    cpSync(generated, program, { recursive: true });
    link(program, '@grpc/grpc-js', copy);
  }
  const tsc = start(process.execPath, ['node_modules/typescript/bin/tsc', '-p', folder]);
  expect(await tsc.ended).toMatchObject({ status: 0, stdout: '' });
});
