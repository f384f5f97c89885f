import { startScript } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

const [WARM_UP, ROTATIONS] = [100, 1000];
/** V8's own tables move by a few hundred kilobytes. A connection or an identity kept at each rotation would be megabytes. */
const ALLOWANCE = 1_000_000;

test(`after ${ROTATIONS} rotations, sockets, timers and memory are back where they were, and the process ends by itself`, async () => {
  const { status, stdout, stderr } = await startScript(
    'e2e/fixtures/many-rotations.ts',
    [String(WARM_UP), String(ROTATIONS)],
    {},
    ['--expose-gc'],
  ).ended;
  expect([status, stderr]).toEqual([0, '']);
  process.stderr.write(stdout);
  const [before, after] = JSON.parse(stdout);
  expect(after).toMatchObject({ descriptors: before.descriptors, timers: before.timers });
  expect(after.heap - before.heap).toBeLessThan(ALLOWANCE);
}, 600_000);
