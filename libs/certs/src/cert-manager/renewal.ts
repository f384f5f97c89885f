import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, describeDuration, describeTime, HandfastError } from '@handfast/base';
import { inParallel } from '../fleet/kubernetes/in-parallel.ts';
import { type Cluster, kubectl } from '../fleet/kubernetes/kubectl.ts';
import { type Managed, readResources, type Resources } from './resources.ts';
import type { Session } from './session.ts';

export interface Renewal {
  /** The Certificates that have to come to rest. */
  readonly among: (resources: Resources) => readonly Managed[];
  /** Whether one that is at rest needs a new certificate. */
  readonly wants: (certificate: Managed) => boolean;
  /** Whether cert-manager is yet to start on one by itself. */
  readonly awaits?: (certificate: Managed) => boolean;
  /** Throws if it is not safe to renew. A request that follows fails if its Certificate has changed since before this call. */
  readonly check?: (resources: Resources) => void | Promise<void>;
}

const MAX_TRIES = 3;
/** A certificate's start counts whole seconds. */
const RETRY_MS = 1000;
const QUIET_MS = 3000;

/** Has cert-manager renew until none is wanted and none is being issued. `known` saves the first reading. */
export async function renew(session: Session, renewal: Renewal, known?: Resources): Promise<Resources> {
  const { cluster, timeout, progress } = session;
  const { among, wants, awaits, check } = renewal;
  const start = performance.now();
  const tries = new Map<string, { count: number; at: number }>();
  let hasSpoken = false;
  for (let resources = known ?? (await readResources(cluster)); ; resources = await readResources(cluster)) {
    const pending = among(resources).filter((each) => each.isIssuing || wants(each) || awaits?.(each));
    if (pending.length === 0) return resources;
    const now = performance.now();
    if (now - start > timeout) throw notIssued(pending, `after ${describeDuration(timeout)}`);
    if (now - start > QUIET_MS && !hasSpoken) {
      progress(`waiting for cert-manager to issue ${pending.map(({ name }) => name).join(', ')}`);
      hasSpoken = true;
    }

    const due = pending.filter(
      (each) => !each.isIssuing && wants(each) && now - (tries.get(each.name)?.at ?? -Infinity) >= RETRY_MS,
    );
    const failed = due.filter(({ name }) => tries.get(name)?.count === MAX_TRIES);
    if (failed.length > 0) throw notIssued(failed, `in ${MAX_TRIES} tries`);
    if (due.length > 0) await check?.(resources);
    await inParallel(due, async (each) => {
      if (await request(cluster, each))
        tries.set(each.name, { count: (tries.get(each.name)?.count ?? 0) + 1, at: performance.now() });
    });
    await sleep(Math.min(250 + (now - start) / 10, 2000));
  }
}

/** What `cmctl renew` does. False if the Certificate has changed since it was read. */
async function request({ context, namespace }: Cluster, { name, resource }: Managed): Promise<boolean> {
  const issuing = {
    type: 'Issuing',
    status: 'True',
    reason: 'ManuallyTriggered',
    message: 'Renewal was requested by `handfast certs`',
    lastTransitionTime: describeTime(Date.now()),
    observedGeneration: resource.metadata.generation,
  };
  const conditions = [...(resource.status?.conditions ?? []).filter(({ type }) => type !== issuing.type), issuing];
  const path = `/apis/${resource.apiVersion}/namespaces/${namespace}/certificates/${name}/status`;
  const args = ['replace', `--raw=${path}`, '--filename=-', '--validate=false', '--request-timeout=30s'];
  const body = JSON.stringify({ ...resource, status: { ...resource.status, conditions } });
  try {
    await kubectl({ context, namespace }, `renew the Certificate ${name}`, args, body).output;
    return true;
  } catch (error) {
    if (codeOf(error) === 'KUBE_CONFLICT') return false;
    throw error;
  }
}

function notIssued(certificates: readonly Managed[], when: string): HandfastError {
  return new HandfastError(
    'NOT_ISSUED',
    `cert-manager has not issued what is needed ${when}: ${certificates.map(({ name, message }) => `${name} (${message})`).join('; ')}`,
    'See why with `kubectl describe certificaterequests`, check that cert-manager runs, and run the same command again.',
  );
}
