import { until } from '@handfast/mesh-fixtures/harness';
import { accepts } from '@handfast/mesh-fixtures/wait-for';
import { expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { rotateLeaves, rotateRoot, startLoad, statusesOf } from './stacks/fixtures/load.ts';
import { pairOf } from './stacks/fixtures/pairs.ts';
import { startPm2 } from './stacks/fixtures/pm2.ts';

/** By default pm2 gives a worker 3 s to start and 1.6 s to drain, and then goes on regardless. */
const PATIENCE = ['--listen-timeout', '60000', '--kill-timeout', '30000'];

async function underPm2(pair, instances, side = 'after') {
  const deployment = await deploy(pair, { side });
  const pm2 = await startPm2(deployment);
  await pm2('start', `${pair.server}-server.js`, '--name', 'app', '-i', String(instances), ...PATIENCE);
  await until(() => accepts(deployment.ports[0]), 60_000);
  const workers = async () => JSON.parse(await pm2('jlist')).map(({ pid }) => pid);
  return { deployment, pm2, workers };
}

test('off the mesh, the app answers before and after a reload', async () => {
  const { deployment, pm2 } = await underPm2(pairOf('koa'), 1, 'before');
  expect(await deployment.call('read:a')).toEqual([{ text: 'a', caller: 'anyone' }]);
  await pm2('reload', 'app');
  expect(await deployment.call('read:b')).toEqual([{ text: 'b', caller: 'anyone' }]);
  expect(new Set(deployment.journal('process')).size).toBe(2);
});

test.each([
  ['koa', 'got', 1],
  ['koa', 'ky', 2],
  ['ts-proto', 'ts-proto', 1],
  ['ts-proto', 'ts-proto', 2],
])('%s, called by %s, loses no call to reloads and rotations in a cluster of %i', async (server, client, instances) => {
  const { deployment, pm2, workers } = await underPm2({ ...pairOf(server), client }, instances);
  expect(await deployment.call('read:read')).toEqual([{ error: expect.stringMatching(/403|PERMISSION_DENIED/) }]);
  const load = await startLoad(deployment, ['say', 'say', 'say', 'say']);

  async function reload() {
    const old = await workers();
    await pm2('reload', 'app');
    await load.moreCalls();
    const current = await workers();
    expect(current.filter((pid) => !old.includes(pid))).toHaveLength(instances);
    const reporting = (await statusesOf(deployment)).filter(({ name }) => name !== 'web').map(({ pid }) => pid);
    expect(reporting.toSorted()).toEqual(current.toSorted());
  }

  await reload();
  await rotateLeaves(deployment);
  await load.moreCalls();
  expect(await rotateRoot(deployment)).not.toContain('grace period is over');
  await reload();
  await load.expectEachCallOnce();
});
