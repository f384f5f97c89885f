import { setTimeout as sleep } from 'node:timers/promises';
import { describeDuration } from '@handfast/base';
import type { Service } from '@handfast/topology';
import { cannotConfirm, type Reading, type ReplicaStatus, surveyReplicas } from './replica-survey.ts';

/** Where the replicas run: how a change gets to them, and how they are asked about it. */
export interface Fleet {
  deliver(): Promise<void>;
  survey(services: readonly Service[]): Promise<Reading[]>;
  readonly pollMs: number;
}

export interface Waiting {
  readonly fleet: Fleet;
  readonly services: readonly Service[];
  readonly timeout: number;
  /** How long to allow a service that cannot confirm. */
  readonly settle: number;
  /** Why a replica has not got there yet, or undefined once it has. */
  readonly lagOf: (status: ReplicaStatus, service: string) => string | undefined;
  readonly progress: (note: string) => void;
}

export interface Holdout {
  readonly service: string;
  readonly description: string;
}

/** Replicas that read the folder of identities themselves, at the addresses in mesh.yaml. */
export const LOCAL_FLEET: Fleet = { deliver: async () => {}, survey: surveyAll, pollMs: 50 };

const QUIET_MS = 500;
const BATCH = 50;

/** Waits until every running replica confirms. Returns those that had not when the time ran out. */
export async function awaitConfirmation({
  fleet,
  services,
  timeout,
  settle,
  lagOf,
  progress,
}: Waiting): Promise<Holdout[]> {
  const start = performance.now();
  const said = new Set<string>();
  const say = (note: string) => {
    if (!said.has(note)) progress(note);
    said.add(note);
  };
  const blind = services.filter(cannotConfirm).map(({ name }) => name);
  const settled = blind.length > 0 ? settle : 0;
  if (settled > 0)
    say(`allowing ${describeDuration(settle)} for ${blind.join(', ')}, with no admin port to confirm by`);

  const lagIn = (status: ReplicaStatus, service: string) => {
    for (const [pid, worker] of status.workers) {
      const lag = lagOf(worker, service);
      if (lag !== undefined) return `its worker ${pid} ${lag}`;
    }
    return lagOf(status, service);
  };

  for (;;) {
    const elapsed = performance.now() - start;
    const readings = await fleet.survey(services);
    const holdouts = readings.flatMap((reading) => {
      const why =
        reading.state === 'running'
          ? lagIn(reading.status, reading.service)
          : reading.state === 'silent'
            ? reading.why
            : undefined;
      return why === undefined ? [] : [{ service: reading.service, description: `${nameOf(reading)}: ${why}` }];
    });
    if (holdouts.length === 0 && elapsed >= settled) {
      for (const reading of readings.filter(({ state }) => state === 'stopped'))
        say(`${nameOf(reading)} is not running`);
      return [];
    }
    if (holdouts.length > 0 && performance.now() - start >= timeout) return holdouts;
    if (performance.now() - start >= QUIET_MS)
      for (const { description } of holdouts) say(`waiting for ${description}`);
    await sleep(fleet.pollMs);
  }
}

const nameOf = ({ service, where }: Reading) => `${service} (${where})`;

async function surveyAll(services: readonly Service[]): Promise<Reading[]> {
  const readings: Reading[] = [];
  for (let at = 0; at < services.length; at += BATCH) {
    readings.push(...(await Promise.all(services.slice(at, at + BATCH).map(surveyReplicas))).flat());
  }
  return readings;
}
