import { until } from '@handfast/mesh-fixtures/harness';
import { accepts } from '@handfast/mesh-fixtures/wait-for';
import { expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { rotateLeaves, rotateRoot, startLoad } from './stacks/fixtures/load.ts';
import { pairOf } from './stacks/fixtures/pairs.ts';
import { SIDES } from './stacks/fixtures/programs.ts';

const SERVERS = ['ws', 'fastify', 'socket-io'];
const CLOSED = /closed with|WebSocket is not open|socket has been disconnected/;

/** The clients' `talk` keeps one WebSocket, and never opens another. */
async function talkingTo(server) {
  const deployment = await deploy(pairOf(server));
  const running = await deployment.serve();
  return { deployment, running, load: await startLoad(deployment, ['talk']) };
}

test.each(SERVERS)('an open WebSocket to %s outlives leaf rotations, and ends with its root', async (server) => {
  const { deployment, load } = await talkingTo(server);
  for (let round = 0; round < 2; round++) {
    await rotateLeaves(deployment);
    await load.moreCalls();
  }

  expect(await rotateRoot(deployment, '1s')).toContain('grace period is over');
  await until(() => expect(load.failures).toEqual([expect.stringMatching(CLOSED)]));
});

// All at once, since each waits out the drain.
test('an open WebSocket works on while its replica drains, and ends with it', async () => {
  const talks = await Promise.all(SERVERS.map(talkingTo));
  for (const { running } of talks) running.child.kill('SIGTERM');

  for (const { deployment } of talks) await until(async () => !(await accepts(deployment.ports[0])));
  await Promise.all(talks.map(({ load }) => load.moreCalls()));
  for (const { running, load } of talks) {
    expect(await running.ended).toMatchObject({ status: 0 });
    await until(() => expect(load.failures).toEqual([expect.stringMatching(CLOSED)]));
  }
});

const POLLING = { ...pairOf('socket-io'), rules: ['GET /socket.io/', 'POST /socket.io/'] };

test.each(SIDES)('%s the move, socket.io polls one replica, and upgrades to a WebSocket', async (side) => {
  const { serve, call } = await deploy(POLLING, { side });
  await serve();
  const caller = side === 'after' ? 'web' : 'anyone';
  expect(await call('poll:polled', 'upgrade:upgraded')).toEqual([
    { text: 'polled', caller },
    { text: 'upgraded', caller },
  ]);
});

test("socket.io's polling needs a POST rule too", async () => {
  const { serve, call, journal } = await deploy(pairOf('socket-io'));
  await serve();
  expect(await call('poll:polled')).toEqual([{ error: 'xhr post error (403)' }]);
  expect(journal('handler')).toEqual([]);
});

test("socket.io's polling fails with two replicas, because no session sticks to one", async () => {
  const { serve, call } = await deploy(POLLING, { replicas: 2 });
  await Promise.all([serve(0), serve(1)]);
  const outcomes = await call(...Array.from({ length: 20 }, (_, index) => `poll:${index}`));
  expect(outcomes).toContainEqual({ error: expect.stringMatching(/^xhr (poll|post) error \(400\)$/) });
});
