import { inRounds } from '../harness/rounds.ts';
import type { Contest } from './comparison.ts';
import { type Round, roundOf, warmPair } from './pair.ts';

const cpu = (rounds: Round[]) => rounds.map(({ cpuPerCall }) => cpuPerCall);
const rate = (rounds: Round[]) => rounds.map(({ perSecond }) => perSecond);

export const fetch: Contest = async (rounds) => {
  const mesh = await warmPair('http-mesh');
  const undici = await warmPair('http-static');
  const sidecars = await warmPair('http-plain', 'http/1.1');
  const tunnels = await warmPair('http-plain', 'tcp');
  const got = await inRounds(rounds, {
    mesh: () => roundOf(mesh, 64),
    undici: () => roundOf(undici, 64),
    sidecars: () => roundOf(sidecars, 64),
    tunnels: () => roundOf(tunnels, 64),
  });

  const speed = { work: '`mesh.fetch`, 64 in flight, requests', unit: 'a second', ours: rate(got.mesh) };
  const cost = { work: '`mesh.fetch`, 64 in flight, CPU per request', unit: 'µs', ours: cpu(got.mesh) };
  return [
    { ...speed, against: '`fetch`, two HAProxy sidecars', theirs: rate(got.sidecars), target: ['at least', 1.5] },
    { ...speed, against: 'the same, in TCP mode', theirs: rate(got.tunnels) },
    { ...cost, against: 'undici `request`, static mutual TLS', theirs: cpu(got.undici), target: ['at most', 1.3] },
  ];
};
