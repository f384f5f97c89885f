import { readState } from '@handfast/certs/ca-state';
import { statusOf } from '@handfast/mesh-fixtures/harness';
import { handfast } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { FLAWLESS, underLoad } from './fixtures/load.ts';

/** Each run resumes where the last was killed, holding the lock. The second value is the step that it died in. */
const DEATHS = [
  ['state.json#1', 'trust'], // the new root is stored, and nobody has it
  ['ca.crt#1', 'trust'], // one service trusts it
  ['state.json#1', 'reissue'], // the new certificates are recorded, and nobody has one
  ['.swap/current#2', 'reissue'], // in the middle of swapping a key and its certificate
  ['ca.crt#1', 'drop'], // one service has dropped the old root
];

test('the mesh keeps serving while the script is killed at each step of a root rotation, and a last run finishes it', async () => {
  const load = await underLoad();
  const { t } = load;
  const before = (await statusOf(t, 'web')).issuerRoot;

  for (const [point, step] of DEATHS) {
    const { signal } = await handfast(['certs', 'rotate', '--root'], { ...t.env, DIE_AT: point }, [
      '--import',
      './e2e/fixtures/die-at.mjs',
    ]).ended;
    expect([point, signal, readState(t.certs).rotation]).toEqual([point, 'SIGKILL', step]);
    await load.moreCalls(50);
  }
  expect(await handfast(['certs', 'rotate', '--root'], t.env).ended).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('resuming'),
  });

  const { root, retired, rotation } = readState(t.certs);
  expect([retired.map(({ fingerprint }) => fingerprint), rotation]).toEqual([[before], undefined]);
  expect(await statusOf(t, 'api', 1)).toMatchObject({ roots: [root.certificate.fingerprint], faults: [] });
  expect(await load.finish()).toEqual(FLAWLESS);
}, 180_000);
