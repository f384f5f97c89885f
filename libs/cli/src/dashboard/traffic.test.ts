import { CallTally } from '@handfast/mesh/call-tally';
import { parseTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';
import { callCountsIn } from './call-counts.ts';
import { RootHistory } from './root-history.ts';
import { Traffic } from './traffic.ts';

const topology = parseTopology(
  '{ trustDomain: t, services: { web: {}, api: { https: 1, allow: { web: ["*"] } } } }',
  '',
);

/** A replica that has seen calls of these durations since it started. */
function replica(service, durations, started = 1) {
  const [prefix, label, peer] =
    service === 'web' ? ['handfast_outbound', 'callee', 'api'] : ['handfast', 'caller', 'web'];
  const tally = new CallTally(prefix, 'Calls', ['protocol', label]);
  for (const ms of durations) tally.count(['https', peer], ms > 1000 ? '5xx' : '2xx', ms);
  const counts = callCountsIn(`${tally.text()}\nhandfast_process_start_time_seconds ${started}`, service);
  return { service, where: service, status: { callers: [], callees: [] }, counts };
}

test('a call that both ends report counts once, and for a minute', () => {
  const traffic = new Traffic();
  const edgeAt = (seconds, calls) =>
    traffic.edges(topology, [replica('web', calls), replica('api', calls)], seconds * 1000)[0];
  const calls = [2, 2, 2, 2, 2, 2000];
  expect(edgeAt(0, [2])).toMatchObject({ caller: 'web', callee: 'api', perSecond: 0, latency: undefined });
  expect(edgeAt(10, calls)).toMatchObject({ perSecond: 0.5, failed: 1, latency: { p50: 0.0025, p99: 2.5 } });
  expect(edgeAt(70, calls)).toMatchObject({ perSecond: 0, failed: 0 });
  expect(edgeAt(600, [...calls, 2000])).toMatchObject({ perSecond: 0, failed: 0 });
});

test('a restart loses no call', () => {
  const traffic = new Traffic();
  traffic.edges(topology, [replica('api', [2, 2, 2])], 0);
  expect(traffic.edges(topology, [replica('api', [2, 2], 2)], 1000)[0].perSecond).toBe(2);
});

test('a rotation names the replica that holds it up', () => {
  const history = new RootHistory();
  const look = (now, ...states) =>
    history.rotation(
      states.map(([issuerRoot, ...roots], at) => ({ service: `s${at}`, status: { issuerRoot, roots } })),
      now,
    );
  expect(look(1, ['A', 'A'], ['A', 'A'])).toBeUndefined();
  const { root, steps } = look(2, ['A', 'A'], ['A', 'B', 'A']);
  expect([root, ...steps.map(({ waitingFor }) => waitingFor.join())]).toEqual(['B', 's0', 's0,s1', 's0,s1']);
  expect(look(3, ['B', 'B'], ['B', 'B'])).toMatchObject({ root: 'B', finishedAt: 3 });
  expect(look(4, ['B', 'B'], ['B', 'B'])).toMatchObject({ root: 'B', finishedAt: 3 });
});
