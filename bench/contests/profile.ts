import { inRounds } from '../harness/rounds.ts';
import { median } from '../harness/statistics.ts';
import { table } from '../harness/table.ts';
import { cpuMs } from '../harness/usage.ts';
import type { Loaded } from '../peers/load.ts';
import { type Pair, warmPair } from './pair.ts';

const LOAD = { inFlight: 64, calls: 1e9, ms: 2000 };
const SIDES = ['client', 'server'] as const;

/** Where the CPU time of a gRPC call goes. The totals are measured without the profiler, and shared out by it. */
export async function grpcProfile(rounds: number): Promise<string> {
  const pairs = {
    Handfast: await warmPair('grpc-mesh'),
    'grpc-js': await warmPair('grpc-static'),
    bare: await warmPair('grpc-bare'),
  };
  const costs = await inRounds(
    rounds,
    Object.fromEntries(Object.entries(pairs).map(([name, pair]) => [name, () => microsecondsPerCall(pair)])),
  );

  const columns = [];
  for (const side of SIDES) {
    for (const [name, pair] of Object.entries(pairs)) {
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
  const places = [...(columns[0]?.cells.keys() ?? [])];
  const rows = [];
  for (const place of places) rows.push([place, ...columns.map(({ cells }) => cells.get(place) ?? '')]);
  return table(['µs of CPU per call', ...columns.map(({ title }) => title)], rows);
}

async function microsecondsPerCall({ client, server }: Pair) {
  const [ofClient, ofServer] = [cpuMs([client]), cpuMs([server])];
  const { calls } = await client.ask<Loaded>('load', LOAD);
  return {
    client: ((cpuMs([client]) - ofClient) * 1000) / calls,
    server: ((cpuMs([server]) - ofServer) * 1000) / calls,
  };
}
