import { expect, test } from '@jest/globals';
import { goPeer, serveNotes } from '../fixtures/echo-peers.ts';
import { cutOff } from './network.ts';
import { expectNobodyHurt } from './scenario.ts';
import { callersOf, hasFailed, twoReplicas, waysWhere } from './traffic.ts';
import { testMesh } from '@handfast/mesh-fixtures/harness';

const GONE = /silent|unreachable/;
const REASONS = { grpc: GONE, fetch: GONE, agent: GONE, tcp: 'slow' };
const failsLate = (calls) => calls.some((call) => hasFailed(call) && call.endedAt > 10);
const portsOf = (t, ...kinds) => kinds.map((kind) => t.ports('api', kind)[0]);

test('a replica that is frozen', async () => {
  const { t, sick } = await twoReplicas();
  const freeze = () => sick.child.kill('SIGSTOP') && (() => sick.child.kill('SIGCONT'));
  const { tcp } = await expectNobodyHurt(t, freeze, REASONS);
  expect(tcp.filter(hasFailed)).toEqual([]);
});

test('a replica that loses its network', async () => {
  const { t } = await twoReplicas();
  const results = await expectNobodyHurt(t, () => cutOff(portsOf(t, 'grpc', 'https', 'tcp')), REASONS);
  expect(waysWhere(results, failsLate)).toEqual([]);
  expect(results.tcp.filter(hasFailed)).toEqual([]);
});

test('a replica in Go that loses its network', async () => {
  const t = await testMesh({ api: { grpc: 2, https: 2, allow: { web: ['*'] } }, web: { admin: 3 } });
  await goPeer(t, 'api', { allow: 'web' });
  await serveNotes(await t.join('api', { replica: 1 }));
  const callFor = await callersOf(t, ['grpc', 'fetch', 'agent']);
  await callFor(3);
  cutOff(portsOf(t, 'grpc', 'https'));
  const results = await callFor(14);
  expect(waysWhere(results, (calls) => calls.some(hasFailed))).toEqual(['grpc', 'fetch', 'agent']);
  expect(waysWhere(results, failsLate)).toEqual([]);
});
