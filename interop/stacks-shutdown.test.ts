import { until } from '@handfast/mesh-fixtures/harness';
import { put } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { pairOf } from './stacks/fixtures/pairs.ts';

test.each(['nest-express', 'nest-fastify', 'nest-grpc'])(
  '%s answers a call that is in flight at SIGTERM, and only then runs onApplicationShutdown',
  async (server) => {
    const { serve, call, journal, cwd } = await deploy(pairOf(server));
    const { child, ended } = await serve();
    const held = call('say:held');
    await until(() => journal('handler').includes('held'), 60_000);

    child.kill('SIGTERM');
    await until(() => journal('hook').includes('beforeApplicationShutdown'));
    put(cwd, { released: '' });

    expect(await held).toEqual([{ text: 'held', caller: 'web' }]);
    expect(await ended).toMatchObject({ status: 0 });
    expect(journal('hook')).toEqual(['beforeApplicationShutdown', 'the handler has finished', 'onApplicationShutdown']);
  },
);
