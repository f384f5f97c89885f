import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI, start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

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

test('and its TypeScript compiles against either', async () => {
  const program = (
    version,
  ) => `import * as grpc from '${resolve(`interop/node_modules/grpc-js-${version}/build/src/index.js`)}';
    import { type Mesh, promiseClient } from 'handfast';
    interface Note { text: string }
    interface EchoClient extends grpc.Client {
      Say(note: Note, metadata: grpc.Metadata, callback: grpc.requestCallback<Note>): grpc.ClientUnaryCall;
      Say(note: Note, callback: grpc.requestCallback<Note>): grpc.ClientUnaryCall;
    }
    declare const Echo: new (address: string, credentials: grpc.ChannelCredentials, options?: grpc.ClientOptions) => EchoClient;
    declare const service: grpc.ServiceDefinition, parent: grpc.ServerUnaryCall<Note, Note>;
    declare const onClient: grpc.Interceptor, onServer: grpc.ServerInterceptor;
    export async function main(mesh: Mesh): Promise<string> {
      await mesh.serveGrpc(service, {}, { interceptors: [onServer] });
      mesh.grpcClient('api', Echo, { interceptors: [(options, next) => next(options)] });
      const client = promiseClient(mesh.grpcClient('api', Echo, { interceptors: [onClient] }));
      // @ts-expect-error
      await client.Say({ text: 1 });
      return (await client.Say({ text: '' }, parent.metadata, { parent })).text;
    }`;
  const config = {
    extends: resolve('tsconfig.json'),
    include: ['*.mts', resolve('libs/mesh/src/**/*.d.ts')],
    compilerOptions: { typeRoots: [resolve('node_modules/@types')] },
  };
  const folder = scratch({
    'a.mts': program('1.10'),
    'b.mts': program('1.13'),
    'tsconfig.json': JSON.stringify(config),
  });
  const tsc = start(process.execPath, ['node_modules/typescript/bin/tsc', '-p', folder]);
  expect(await tsc.ended).toMatchObject({ status: 0, stdout: '' });
});
