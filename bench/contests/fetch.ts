import { inRounds } from '../harness/rounds.ts';
import type { ContenderName } from '../peers/main.ts';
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

  const standard = await cpuBeside(rounds, 'fetch-mesh', 'fetch-static');

  const speed = { work: '`mesh.fetch`, 64 in flight, requests', unit: 'a second', ours: rate(got.mesh) };
  const cost = { work: '`mesh.fetch`, 64 in flight, CPU per request', unit: 'µs', ours: cpu(got.mesh) };
  return [
    { ...speed, against: '`fetch`, two HAProxy sidecars', theirs: rate(got.sidecars), target: ['at least', 1.5] },
    { ...speed, against: 'the same, in TCP mode', theirs: rate(got.tunnels) },
    { ...cost, against: 'undici `request`, static mutual TLS', theirs: cpu(got.undici), target: ['at most', 1.3] },
    {
      work: '`mesh.fetch` of a URL, 64 in flight, CPU per request',
      against: "Node's `fetch`, static mutual TLS",
      ...standard,
      target: ['at most', 0.6],
    },
  ];
};

export const agent: Contest = async (rounds) => [
  {
    work: '`mesh.agent`, 64 in flight, CPU per request',
    against: '`https.Agent`, static mutual TLS',
    ...(await cpuBeside(rounds, 'agent-mesh', 'agent-static')),
    target: ['at most', 1.15],
  },
];

async function cpuBeside(rounds: number, ourName: ContenderName, theirName: ContenderName) {
  const [ours, theirs] = [await warmPair(ourName), await warmPair(theirName)];
  const got = await inRounds(rounds, { ours: () => roundOf(ours, 64), theirs: () => roundOf(theirs, 64) });
  return { unit: 'µs', ours: cpu(got.ours), theirs: cpu(got.theirs) };
}
