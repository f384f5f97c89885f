import { reservePort } from '@handfast/testing/free-port';
import { type Held, timed } from './cost.ts';
import type { Protocol } from './member.ts';
import { expectEqual, type Figures, megabytes, ms, start, type Trial, writeMesh } from './trial.ts';

const WARM_UP = { waves: 60, calls: 50 };
const WAVES = 5;
/** HTTP/1.1 needs a connection for each call. gRPC needs no limit raised. */
const LIMITS = { gRPC: {}, fetch: { connectionsPerPeer: 5000, connectionsPerReplica: 5000 } };

const trialOf = (protocol: Protocol, rounds: number): Trial => ({
  title: `Calls in flight, ${protocol}`,
  usual: 500,
  rounds,
  async run(size, folder) {
    const [grpc, https] = [await reservePort(), await reservePort()];
    const api = { grpc: grpc.port, https: https.port, allow: { web: ['scale.Echo/Say', 'POST /'] } };
    const figures = await measure(protocol, size, writeMesh(folder, { api, web: {} }));
    grpc.release();
    https.release();
    return figures;
  },
});

export const grpcCalls = trialOf('gRPC', 3);
/** 5,000 handshakes take too long to repeat, so all its waves run in one pair of processes. */
export const fetchCalls = trialOf('fetch', 1);

async function measure(protocol: Protocol, size: number, config: string): Promise<Figures> {
  const [api, web] = [start('member'), start('member')];
  await start('ca').ask('init', config);
  await api.ask('join', { service: 'api', config, limits: LIMITS[protocol] });
  await api.ask('serveCalls');
  await web.ask('join', { service: 'web', config, limits: LIMITS[protocol] });
  async function heldByBoth(): Promise<Held> {
    const [one, other] = await Promise.all([api.ask<Held>('held'), web.ask<Held>('held')]);
    return { heap: one.heap + other.heap, resident: one.resident + other.resident };
  }

  /** The server answers no call until its handlers hold them all. */
  async function wave<Seen>(count: number, atPeak?: () => Promise<Seen>) {
    const out = await timed(() => Promise.all([web.ask('call', { protocol, count }), api.ask('awaitCalls', count)]));
    const seen = await atPeak?.();
    const back = await timed(() => Promise.all([api.ask('reply'), web.ask<number>('outcome')]));
    expectEqual('Right answers', back.result[1], count);
    return { time: out.ms + back.ms, seen };
  }

  for (let count = 0; count < WARM_UP.waves; count++) await wave(WARM_UP.calls);
  const before = await heldByBoth();
  const { time: first, seen: peak = before } = await wave(size, heldByBoth);
  const times: number[] = [];
  while (times.length < WAVES) times.push((await wave(size)).time);
  return {
    ...(protocol === 'fetch' && { 'All answered, on new connections': ms(first) }),
    'All answered': ms(...times),
    'Heap that they add, both ends': megabytes(peak.heap - before.heap),
    'Resident memory in all, both ends': megabytes(peak.resident),
  };
}
