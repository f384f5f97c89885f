import { readFileSync, writeFileSync } from 'node:fs';
import { parseDocument } from 'yaml';
import { Child } from '../harness/child.ts';
import { inRounds } from '../harness/rounds.ts';
import { median } from '../harness/statistics.ts';
import type { Transfer } from '../peers/bulk.ts';
import type { Comparison, Contest } from './comparison.ts';
import { webAndApi } from './pair.ts';
import { freePort } from './ports.ts';
import { BULK_PEER, RELAY } from './programs.ts';

const [ROUND_TRIP_MS, REPEATS] = [50, 3];

export const window: Contest = async (rounds) => {
  const client = await distantClient();
  const comparisons: Comparison[] = [];
  for (const direction of ['upload', 'download'] as const) {
    const by = (protocol: Transfer['protocol']) => async () => {
      const times: number[] = [];
      while (times.length < REPEATS) times.push(await client.ask<number>('transfer', { protocol, direction }));
      return median(times);
    };
    const contenders = { ours: by('grpc'), theirs: by('https') };
    await inRounds(1, contenders);
    comparisons.push({
      work: `A 3 MB gRPC ${direction} over a ${ROUND_TRIP_MS} ms round trip`,
      against: '`mesh.fetch`',
      unit: 'ms',
      ...(await inRounds(rounds, contenders)),
      target: ['at most', 1.5],
    });
  }
  return comparisons;
};

/** Its own copy of mesh.yaml has the relay's ports in place of the server's. */
async function distantClient(): Promise<Child> {
  const mesh = await webAndApi();
  await new Child(process.execPath, [BULK_PEER], mesh.env).ask('serve');

  const relay = new Child(process.execPath, [RELAY]);
  const document = parseDocument(readFileSync(mesh.config, 'utf8'));
  for (const kind of ['grpc', 'https'] as const) {
    const port = await freePort();
    await relay.ask('relay', { port, to: mesh.ports('api', kind)[0], oneWayMs: ROUND_TRIP_MS / 2 });
    document.setIn(['services', 'api', kind], port);
  }
  const config = `${mesh.config}.distant`;
  writeFileSync(config, document.toString());

  const client = new Child(process.execPath, [BULK_PEER], { ...mesh.env, HANDFAST_CONFIG: config });
  await client.ask('connect');
  return client;
}
