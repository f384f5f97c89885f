import { setTimeout as sleep } from 'node:timers/promises';
import { Child, stopChildren } from '../harness/child.ts';
import type { Fault } from '../peers/fault.ts';
import type { Load } from '../peers/load.ts';
import type { ContenderName } from '../peers/main.ts';
import type { Endured, SteadyLoad } from '../peers/steady-load.ts';
import { balancing } from './balancing.ts';
import type { Comparison, Contest } from './comparison.ts';
import { webAndApi } from './pair.ts';
import { freePort } from './ports.ts';
import { NODE_PEER } from './programs.ts';
import { type Sidecar, startClientSidecar, startServerSidecar } from './sidecars.ts';

const LOAD: SteadyLoad = { perSecond: 200, ms: 8000, deadlineMs: 1000 };
const HEALTHY_MS = 500;
const WARM_UP: Load = { inFlight: 32, calls: 10_000, ms: 60_000 };
const REPLICAS = 3;

const PROTOCOLS = [
  { title: 'gRPC', mesh: 'grpc-mesh', plain: 'grpc-plain', mode: 'h2', repeatsGets: false },
  // Over HTTP/1.1, a backlog at the sidecars becomes a storm of handshakes, which fails their health checks.
  { title: 'HTTP', mesh: 'http-mesh', plain: 'http-plain', mode: 'upgraded', repeatsGets: false },
  { title: 'HTTP', mesh: 'http-mesh', plain: 'http-plain', mode: 'upgraded', repeatsGets: true },
] as const;

type Protocol = (typeof PROTOCOLS)[number];
type Sickness = Fault | 'frozen';

interface Fleet {
  readonly client: Child;
  readonly servers: readonly Child[];
  /** Gives the client a balancer that knows nothing of earlier faults. */
  connect(): Promise<void>;
}

export const sick: Contest = async (rounds) => {
  const comparisons: Comparison[] = [];
  for (const protocol of PROTOCOLS) {
    const [mesh, sidecars] = [await meshFleet(protocol), await sidecarFleet(protocol)];
    for (const fleet of [mesh, sidecars]) await fleet.connect().then(() => fleet.client.ask('load', WARM_UP));

    for (const sickness of ['slow', 'failing', 'frozen'] as const) {
      // A slow answer is not repeated.
      if (protocol.repeatsGets && sickness === 'slow') continue;
      const got: [Endured, Endured][] = [];
      for (let round = 0; round < rounds; round++) {
        for (const fleet of [mesh, sidecars]) await startAfresh(fleet);
        // The load is light, so both can bear it at once, in half the time and on the same machine.
        got.push(await Promise.all([endure(mesh, sickness, round), endure(sidecars, sickness, round)]));
      }
      const compared = (what: string, unit: string, figure: keyof Endured): Comparison => ({
        work: `${protocol.title}, one of three replicas ${sickness}, ${what}`,
        against: protocol.repeatsGets ? 'HAProxy sidecars that repeat a failed GET' : 'HAProxy sidecars',
        unit,
        ours: got.map(([ours]) => ours[figure]),
        theirs: got.map(([, theirs]) => theirs[figure]),
        target: ['at most', 1],
      });
      comparisons.push(compared('p99', 'ms', 'p99'), compared('failed calls', '%', 'percentFailed'));
    }
    await stopChildren();
  }
  return comparisons;
};

/** With spare connections, lest a burst of handshakes be measured in place of the fault. */
async function startAfresh(fleet: Fleet): Promise<void> {
  await fleet.connect();
  await fleet.client.ask('load', { ...WARM_UP, calls: 500 });
}

/** The replicas take turns at being sick, since a balancer may favour its first. */
async function endure({ client, servers }: Fleet, sickness: Sickness, round: number): Promise<Endured> {
  const server = servers[round % REPLICAS];
  const sicken = async () =>
    sickness === 'frozen' ? server?.kill('SIGSTOP') : server?.ask('setFault', { fault: sickness });
  const [endured] = await Promise.all([client.ask<Endured>('steadyLoad', LOAD), sleep(HEALTHY_MS).then(sicken)]);
  server?.kill('SIGCONT');
  await server?.ask('setFault');
  return endured;
}

async function meshFleet({ mesh }: Protocol): Promise<Fleet> {
  const { env } = await webAndApi(REPLICAS);
  const servers = Array.from({ length: REPLICAS }, (_, replica) =>
    peer(mesh, { ...env, HANDFAST_REPLICA: `${replica}` }),
  );
  await Promise.all(servers.map((server) => server.ask('serve')));
  const client = peer(mesh, env);
  return { client, servers, connect: () => client.ask('connect', { deadlineMs: LOAD.deadlineMs }) };
}

async function sidecarFleet({ plain, mode, repeatsGets }: Protocol): Promise<Fleet> {
  const { certs } = await webAndApi();
  const servers = Array.from({ length: REPLICAS }, () => peer(plain));
  const replicas: Sidecar[] = [];
  for (const server of servers) {
    const port = await freePort();
    await server.ask('serve', { port });
    replicas.push(await startServerSidecar(certs, mode, port));
  }
  const client = peer(plain);
  let balancer: Sidecar | undefined;
  return {
    client,
    servers,
    async connect() {
      await balancer?.child.stop();
      balancer = await startClientSidecar(certs, mode, replicas, balancing(mode, LOAD.deadlineMs, repeatsGets));
      await client.ask('connect', { port: balancer.port, deadlineMs: LOAD.deadlineMs });
    },
  };
}

const peer = (name: ContenderName, env?: NodeJS.ProcessEnv) => new Child(process.execPath, [NODE_PEER, name], env);
