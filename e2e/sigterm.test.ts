import { adminOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { startScript } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

test.each(['nobody', 'the program', 'signal-exit'])(
  'on SIGTERM it turns not ready, drains and exits, when %s listens too',
  async (listener) => {
    const t = await testMesh({ api: { https: 1, admin: 1, allow: { web: ['*'] } }, web: {} });
    const service = startScript('e2e/fixtures/slow-service.ts', [listener], t.env);
    await service.printed('serving');
    const reply = (await t.join('web')).fetch('api', '/', { method: 'POST' });
    await service.printed('holding');

    service.child.kill('SIGTERM');
    await until(async () => (await adminOf(t, 'api', '/readyz')).status === 503);
    expect((await adminOf(t, 'api', '/livez')).status).toBe(200);
    service.child.kill('SIGUSR2');
    expect(await (await reply).text()).toBe('finished');

    const { status, stdout, stderr } = await service.ended;
    expect([status, stdout.includes('cleaned up')]).toEqual([0, listener !== 'nobody']);
    expect(JSON.parse(stderr.trim().split('\n').at(-1))).toMatchObject({
      level: 'info',
      service: 'api',
      msg: 'Left the mesh',
    });
  },
);
