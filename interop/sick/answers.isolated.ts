import { test } from '@jest/globals';
import { expectNobodyHurt } from './scenario.ts';
import { twoReplicas } from './traffic.ts';

test.each([
  ['answers after 400 ms', 'slow'],
  ['answers INTERNAL or 500 at once', 'failing'],
])('a replica that %s', async (_, sickness) => {
  const { t, sick } = await twoReplicas(sickness);
  const turn = (state) => sick.child.kill('SIGUSR2') && sick.printed(state);
  const fallSick = () => turn('sick').then(() => () => turn('well'));
  await expectNobodyHurt(t, fallSick, { grpc: sickness, fetch: sickness, agent: sickness });
});
