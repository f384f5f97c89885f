import { inRounds } from '../harness/rounds.ts';
import { residentBytes } from '../harness/usage.ts';
import type { Contest } from './comparison.ts';
import { startPair } from './pair.ts';

/** Enough to load every module and open the connection, and too few to make V8 enlarge its young generation. */
const CALLS = { inFlight: 8, calls: 200, ms: 60_000 };

export const memory: Contest = async (rounds) => {
  const got = await inRounds(rounds, {
    mesh: () => megabytesOf('grpc-mesh'),
    grpcJs: () => megabytesOf('grpc-static'),
    sidecars: () => megabytesOf('grpc-plain', 'h2'),
  });
  return (['server', 'client'] as const).map((side) => ({
    work: `Memory that joining adds to a grpc-js ${side}`,
    against: 'one HAProxy sidecar',
    unit: 'MB',
    ours: got.mesh.map((sizes, round) => sizes[side] - (got.grpcJs[round]?.[side] ?? NaN)),
    theirs: got.sidecars.map(({ sidecar }) => sidecar),
    target: ['at most', 1],
  }));
};

async function megabytesOf(...options: Parameters<typeof startPair>) {
  const { client, server, sidecars } = await startPair(...options);
  await client.ask('load', CALLS);
  const processes = [client, server, ...sidecars];
  const [ofClient = NaN, ofServer = NaN, sidecar = NaN] = processes.map((child) => residentBytes(child) / 1e6);
  await Promise.all(processes.map((child) => child.stop()));
  return { client: ofClient, server: ofServer, sidecar };
}
