import { expect, test } from '@jest/globals';
import { IS_FULL } from './fixtures/load.ts';
import { startScript } from './fixtures/processes.ts';

const [WARM_UP, ROTATIONS] = IS_FULL ? [200, 1000] : [20, 50];
/** Compiled code goes on growing for a while. One connection or identity kept for each rotation would be far more. */
const ALLOWANCE = 1_500_000;

test(`after ${ROTATIONS} rotations, sockets, timers and memory are back where they were, and the process ends by itself`, async () => {
  const { status, stdout, stderr } = await startScript(
    'e2e/fixtures/many-rotations.ts',
    [String(WARM_UP), String(ROTATIONS)],
    {},
    ['--expose-gc'],
  ).ended;
  expect([status, stderr]).toEqual([0, '']);
  if (IS_FULL) process.stderr.write(stdout);
  const [before, after] = JSON.parse(stdout);
  expect(after).toMatchObject({ descriptors: before.descriptors, timers: before.timers });
  expect(after.bytes - before.bytes).toBeLessThan(ALLOWANCE);
}, 600_000);
