import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, test } from '@jest/globals';
import { CLI, start } from '../e2e/fixtures/processes.ts';
import { scratch } from '../libs/identity/src/fixtures/pki.ts';
import { testMesh } from '../libs/mesh/src/fixtures/harness.ts';

test.each(['1.10', '1.13'])(
  'a program keeps its grpc-js %s, and metadata crosses between the copies',
  async (version) => {
    const port = { grpc: 1, allow: { web: ['*'], api: ['*'] } };
    const t = await testMesh({ web: {}, api: port, store: port });
    const folder = scratch();
    mkdirSync(join(folder, 'node_modules/@grpc'), { recursive: true });
    symlinkSync(resolve(`interop/node_modules/grpc-js-${version}`), join(folder, 'node_modules/@grpc/grpc-js'));
    symlinkSync(resolve('interop/node_modules/@grpc/proto-loader'), join(folder, 'node_modules/@grpc/proto-loader'));
    cpSync('interop/fixtures/own-grpc-js.cjs', join(folder, 'main.cjs'));

    const args = ['main.cjs', join(dirname(CLI), 'index.cjs'), resolve('proto/testing/v1/echo.proto')];
    const env = { ...t.env, HANDFAST_LOG_LEVEL: 'warn' };
    const { stdout, stderr } = await start(process.execPath, args, { cwd: folder, env }).ended;
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toEqual({
      hasTwoCopies: true,
      intercepted: '/testing.v1.Echo/Say',
      caller: 'web',
      isOwnInHandler: true,
      isOwnInClient: true,
      inside: 'passed',
      insideStream: 'passed',
      outside: 'passed',
      fromOurCopy: 'passed',
      trailer: 'passed',
      withoutMetadata: '',
    });
  },
);

test('no peer dependency can make an installer refuse such a program', () => {
  expect(JSON.parse(readFileSync('package.json', 'utf8')).peerDependencies?.['@grpc/grpc-js']).toBeUndefined();
});
