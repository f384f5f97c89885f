import { readFileSync } from 'node:fs';
import { X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { inRounds } from '../harness/rounds.ts';
import type { Comparison, Contest } from './comparison.ts';
import { type Pair, roundOf, warmPair } from './pair.ts';

/** Before a round is measured, the connections that closed while the pair rested are made again. */
const [LEAD_IN_MS, ROUND_MS] = [1500, 4000];

export const rotation: Contest = async (rounds) => {
  const comparisons: Comparison[] = [];
  for (const [name, work] of [
    ['grpc-mesh', 'gRPC unary'],
    ['http-mesh', '`mesh.fetch`'],
  ] as const) {
    // Two pairs, because connections go on being replaced after the last rotation.
    const [rotated, calm] = [await warmPair(name), await warmPair(name)];
    // The code that reloads and reconnects needs its warm-up too.
    await whileRotating(rotated, () => p99(rotated));
    const { ours, theirs } = await inRounds(rounds, {
      ours: () => whileRotating(rotated, () => p99(rotated)),
      theirs: () => p99(calm),
    });
    const title = `${work}, 64 in flight, p99 with a rotation every second`;
    comparisons.push({ work: title, against: 'no rotation', unit: 'ms', ours, theirs, target: ['at most', 1.25] });
  }
  return comparisons;
};

async function p99(pair: Pair): Promise<number> {
  await pair.client.ask('load', { inFlight: 64, calls: 1e9, ms: LEAD_IN_MS });
  return (await roundOf(pair, 64, ROUND_MS)).p99;
}

/** Gives both ends a new key and certificate every second. */
async function whileRotating<T>({ mesh }: Pair, work: () => Promise<T>): Promise<T> {
  let latest = Promise.resolve();
  const timer = setInterval(() => void (latest = mesh.rotate()), 1000);
  const result = await work().finally(() => clearInterval(timer));
  await latest;

  for (const service of ['web', 'api']) {
    const issued = BigInt(`0x${new X509Certificate(readFileSync(`${mesh.certs}/${service}/tls.crt`)).serialNumber}`);
    const inUse = async () => {
      const status = await fetch(`http://127.0.0.1:${mesh.ports(service, 'admin')[0]}/status`);
      return BigInt(`0x${((await status.json()) as { serial: string }).serial}`);
    };
    for (let tries = 0; (await inUse()) !== issued; tries++) {
      if (tries === 100) throw new Error(`${service} did not take its new certificate.`);
      await sleep(20);
    }
  }
  return result;
}
