import { until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { rotateLeaves, rotateRoot, startLoad } from './stacks/fixtures/load.ts';
import { PAIRS } from './stacks/fixtures/pairs.ts';

const LANES = 4;

test.each(PAIRS)(
  '$client calls $server through leaf rotations, a root rotation and a rolling restart, and each call runs once',
  async (pair) => {
    const deployment = await deploy(pair, { replicas: 2 });
    const { serve, journal } = deployment;
    const replicas = await Promise.all([serve(0), serve(1)]);
    const lanes = Array.from({ length: LANES }, (_, lane) => pair.calls[lane % pair.calls.length]);
    const load = await startLoad(deployment, lanes);
    const servedBy = ({ child }) =>
      until(() => load.failures.length > 0 || journal('process').includes(String(child.pid)), 60_000);
    await Promise.all(replicas.map(servedBy));

    for (let round = 0; round < 2; round++) {
      await rotateLeaves(deployment);
      await load.moreCalls();
    }
    expect(await rotateRoot(deployment)).not.toContain('grace period is over');
    await load.moreCalls();

    for (const [replica, { child, ended }] of replicas.entries()) {
      child.kill('SIGTERM');
      expect(await ended).toMatchObject({ status: 0 });
      await load.moreCalls();
      await servedBy(await serve(replica));
    }
    await load.expectEachCallOnce();
  },
);
