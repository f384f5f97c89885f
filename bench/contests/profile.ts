import { inRounds } from '../harness/rounds.ts';
import { median } from '../harness/statistics.ts';
import { table } from '../harness/table.ts';
import { cpuMs } from '../harness/usage.ts';
import type { Loaded } from '../peers/load.ts';
import type { ContenderName } from '../peers/main.ts';
import { type Pair, warmPair } from './pair.ts';

const LOAD = { inFlight: 64, calls: 1e9, ms: 2000 };
/** After a rest, connections may have closed and the heap shrunk. */
const LEAD_IN = { ...LOAD, ms: 500 };
const SIDES = ['client', 'server'] as const;

export const PROFILED: Record<string, Record<string, ContenderName>> = {
  grpc: { Handfast: 'grpc-mesh', 'grpc-js': 'grpc-static', bare: 'grpc-bare' },
  fetch: { Handfast: 'fetch-mesh', '`fetch`': 'fetch-static' },
  agent: { Handfast: 'agent-mesh', '`https.Agent`': 'agent-static' },
};

/** Where the CPU time of a call goes. The totals are measured without the profiler, and shared out by it. */
export async function profile(contest: string, rounds: number): Promise<string> {
  const contenders = PROFILED[contest];
  if (!contenders) throw new Error(`${contest} has no profile. These have: ${Object.keys(PROFILED).join(', ')}.`);
  const pairs: Record<string, Pair> = {};
  for (const [title, name] of Object.entries(contenders)) pairs[title] = await warmPair(name);
  const costs = await inRounds(
    rounds,
    Object.fromEntries(Object.entries(pairs).map(([name, pair]) => [name, () => microsecondsPerCall(pair)])),
  );

  const columns = [];
  for (const side of SIDES) {
    for (const [name, pair] of Object.entries(pairs)) {
      await pair.client.ask('load', LEAD_IN);
      await pair[side].ask('startProfile');
      await pair.client.ask('load', { ...LOAD, ms: 3 * LOAD.ms });
      const shares = await pair[side].ask<Record<string, number>>('stopProfile');
      const total = median(costs[name]?.map((cost) => cost[side]) ?? []);
      const cells = Object.entries({ ...shares, All: 1 }).map(
        ([place, share]) => [place, (share * total).toFixed()] as const,
      );
      columns.push({ title: `${name} ${side}`, cells: new Map(cells) });
    }
  }
  const rows = [];
  for (const place of columns[0]?.cells.keys() ?? []) {
    const row = columns.map(({ cells }) => cells.get(place) ?? '');
    if (row.some((cell) => cell !== '0')) rows.push([place, ...row]);
  }
  return table([`${contest}: µs of CPU per call`, ...columns.map(({ title }) => title)], rows);
}

async function microsecondsPerCall({ client, server }: Pair) {
  await client.ask('load', LEAD_IN);
  const [ofClient, ofServer] = [cpuMs([client]), cpuMs([server])];
  const { calls } = await client.ask<Loaded>('load', LOAD);
  return {
    client: ((cpuMs([client]) - ofClient) * 1000) / calls,
    server: ((cpuMs([server]) - ofServer) * 1000) / calls,
  };
}
