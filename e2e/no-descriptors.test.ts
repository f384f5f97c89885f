import { resolve } from 'node:path';
import { serveEcho } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { startGuest } from './fixtures/guest.ts';

test('first calls, and a first serveGrpc, that meet a lack of descriptors work once there are some', async () => {
  const t = await testMesh({ api: { grpc: 1, https: 1, tcp: 1, allow: { web: ['*'] } }, web: { grpc: 1 } });
  await serveEcho(await t.join('api'));
  const { run } = startGuest({ ...t.env, HANDFAST_LOG_LEVEL: 'silent' });
  await run(async (g, proto) => {
    const { joinMesh, promiseClient } = g.load('index');
    const definitions = g.require('@grpc/proto-loader').loadSync(proto);
    const { Echo } = g.require('@grpc/grpc-js').loadPackageDefinition(definitions).testing.v1;
    const mesh = await joinMesh('web');
    const tries = [
      () => promiseClient(mesh.grpcClient('api', Echo)).Say({}),
      () => mesh.fetch('api', '/').then((response) => response.arrayBuffer()),
      () => mesh.connect('api'),
      () => mesh.serveGrpc(Echo.service, {}, definitions),
    ];
    g.tryAll = () =>
      Promise.all(
        tries.map((each) =>
          each().then(
            () => 'done',
            ({ message }) => message,
          ),
        ),
      );
  }, resolve('proto/testing/v1/echo.proto'));

  const ours = expect.stringContaining('[HOST_EXHAUSTED]');
  expect(await run((g) => (g.exhaustDescriptors(), g.tryAll()))).toEqual([
    ours,
    ours,
    ours,
    expect.not.stringMatching('done'),
  ]);
  expect(await run((g) => (g.freeDescriptors(), g.tryAll()))).toEqual(['done', 'done', 'done', 'done']);
});
