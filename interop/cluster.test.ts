import { cpSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterTest, statusOf, testMesh } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI, handfast, start } from '@handfast/mesh-fixtures/processes';
import { describe, expect, test } from '@jest/globals';
import { node24 } from './fixtures/fault-servers.ts';

const NODES = { 20: process.execPath, 24: node24() };

describe.each(Object.entries(NODES))('under node:cluster on Node %s', (_version, node) => {
  async function startWorkers(foldersOf, ADMIN_IN = 'every worker', awaited = 'fromThread') {
    const t = await testMesh({ api: { https: 1, admin: 1, allow: { api: ['*'] } } });
    const env = { ...t.env, ADMIN_IN, HANDFAST_BUILD: join(dirname(CLI), 'index.cjs') };
    const primary = start(node, ['interop/fixtures/clustered-service.mjs', ...foldersOf(t)], { env });
    await primary.printed(awaited);
    const rotate = (...flags) => handfast(['certs', 'rotate', '--root', ...flags], t.env).ended;
    return { t, primary, rotate, ...JSON.parse(/^\{.*/m.exec(primary.output.stdout)?.[0] ?? '{}') };
  }
  const pidsIn = async (t) => (await statusOf(t, 'api')).workers.map(({ pid }) => pid).toSorted();

  test('every worker confirms a root rotation, and one that has ended is not waited for', async () => {
    const { t, primary, rotate, pids, firstPorts, fromThread } = await startWorkers(({ certs }) => [
      certs,
      certs,
      certs,
    ]);
    expect([fromThread, new Set(firstPorts)]).toEqual(['served', new Set(t.ports('api', 'https'))]);
    expect(await pidsIn(t)).toEqual(pids.toSorted());
    process.kill(pids[0], 'SIGKILL');
    // Until the primary knows, it may hand that worker a connection, which then hangs.
    await primary.printed(`lost ${pids[0]}`);
    expect(await pidsIn(t)).toEqual(pids.slice(1).toSorted());

    expect((await rotate()).status).toBe(0);
    const { issuerRoot, workers } = await statusOf(t, 'api');
    expect(workers.map(({ roots }) => roots)).toEqual([[issuerRoot], [issuerRoot]]);
  });

  test('one worker that lags holds the rotation up, and is named', async () => {
    const { rotate, pids } = await startWorkers(({ certs }) => {
      const frozen = scratch();
      cpSync(certs, frozen, { recursive: true });
      return [certs, frozen, certs];
    });
    const { status, stderr } = await rotate('--timeout', '2s');
    expect([status, stderr]).toEqual([1, expect.stringContaining(`its worker ${pids[1]} does not trust the new root`)]);
  });

  test('a worker that wants the admin port does not serve if the primary has it', async () => {
    const { primary } = await startWorkers(({ certs }) => [certs], 'the primary, every worker', 'lost');
    await primary.printed('PORT_IN_USE');
    expect(primary.output.stdout).not.toContain('fromThread');
  });

  test.each(['every worker', 'worker 1', 'the primary'])(
    'a frozen worker holds it up too, with the admin port in %s',
    async (where) => {
      const { rotate, pids } = await startWorkers(({ certs }) => [certs, certs], where);
      process.kill(pids[1], 'SIGSTOP');
      afterTest(() => process.kill(pids[1], 'SIGKILL'));
      const { status, stderr } = await rotate('--timeout', '4s');
      expect([status, stderr]).toEqual([1, expect.stringContaining('one of its workers does not answer')]);
    },
  );
});
