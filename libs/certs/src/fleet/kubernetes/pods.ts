import { printable } from '@handfast/base';
import { type Service, SERVICE_LABEL } from '@handfast/topology';
import { whyNoPage } from '../admin-page.ts';
import type { Replicas } from '../confirmation.ts';
import { parseStatus } from '../replica-status.ts';
import type { Reading } from '../replica-survey.ts';
import { inParallel } from './in-parallel.ts';
import type { Cluster } from './kubectl.ts';
import { adminPortOf, belongsTo, holdsFiles, isTerminating, listPods, phaseOf, type Pod, whyDown } from './pod-list.ts';
import { MAX_TUNNELS, Tunnels } from './tunnels.ts';
import { VolumeRefresh } from './volume-refresh.ts';

export type PodPage = {
  readonly service: string;
  /** Safe to print, as are `phase` and `why`. */
  readonly name: string;
  readonly phase: string;
  readonly isTerminating: boolean;
  /** It has no node yet, or has ended for good. */
  readonly isStopped: boolean;
} & ({ readonly body: string; readonly why?: undefined } | { readonly body?: undefined; readonly why: string });

/** The pods of one namespace. `survey` and `read` list them anew each time. */
export interface Pods extends Required<Replicas> {
  /** Every pod in the namespace, from a list that is at most this old. */
  list(maxAgeMs?: number): Promise<readonly Pod[]>;
  /** One pod of the latest list. */
  find(name: string): Pod | undefined;
  /** Has the kubelet renew the volumes of these services' pods, and of `others`. Tells whether it could be asked to. */
  refresh(
    services: readonly Pick<Service, 'name'>[],
    onNote: (note: string) => void,
    others?: readonly Pod[],
  ): Promise<boolean>;
  /** A page of each pod's admin port. */
  read(services: readonly Service[], path: string, maxListAgeMs?: number): Promise<PodPage[]>;
  close(): void;
}

/** While pods lag, the list is renewed this often, to learn of those that have started or gone. */
const RELIST_MS = 3000;
/** A pod that a refresh misses is annotated once it is seen to lag. */
const REFRESH_LIST_MS = 10_000;

export function podsIn(cluster: Cluster): Pods {
  const tunnels = new Tunnels(cluster);
  const volumes = new VolumeRefresh(cluster);
  let last: { at: number; pods: readonly Pod[] } = { at: -Infinity, pods: [] };

  async function list(maxAgeMs = 0): Promise<readonly Pod[]> {
    if (performance.now() - last.at < maxAgeMs) return last.pods;
    const pods = await listPods(cluster);
    last = { at: performance.now(), pods };
    tunnels.keepOnly(pods.filter(holdsFiles));
    return pods;
  }

  async function pageOf({ service, pod }: Member, path: string): Promise<PodPage> {
    const facts = {
      service: service.name,
      name: printable(pod.metadata.name),
      phase: phaseOf(pod),
      isTerminating: isTerminating(pod),
      isStopped: !holdsFiles(pod),
    };
    // After `admin` has changed in mesh.yaml, a pod still listens where its own manifest says.
    const ports = service.admin.slice(0, 1).flatMap(({ port }) => [port, adminPortOf(pod) ?? port]);
    const page = whyDown(pod) ?? (await tunnels.fetch(pod, ports, path));
    if (typeof page === 'string') return { ...facts, why: page };
    return page.code === 200 ? { ...facts, body: page.body } : { ...facts, why: `its ${path} answers ${page.code}` };
  }

  const ask = async (member: Member) => readingOf(member, await pageOf(member, '/status'));

  return {
    pollMs: 150,
    slowestPollMs: 1000,
    list,
    find: (name) => last.pods.find(({ metadata }) => metadata.name === name),
    close: () => tunnels.close(),

    async read(services, path, maxListAgeMs) {
      return inParallel(membersOf(services, await list(maxListAgeMs)), (member) => pageOf(member, path));
    },

    async survey(services) {
      const asked = services.filter(({ admin }) => admin.length > 0);
      if (asked.length === 0) return [];
      const readings = await inParallel(membersOf(asked, await list()), ask);
      const where = (name: string) => `no pod has ${SERVICE_LABEL}=${name} or mounts its Secret`;
      return asked.flatMap(({ name }): Reading[] => {
        const own = readings.filter(({ service }) => service === name);
        return own.length > 0 ? own : [{ service: name, where: where(name), state: 'stopped' }];
      });
    },

    async recheck(services, laggards) {
      // Asking more in turn would close each tunnel before its next use.
      const [first, rest] = [laggards.slice(0, MAX_TUNNELS), laggards.slice(MAX_TUNNELS)];
      const members = membersOf(services, await list(RELIST_MS)).filter(({ service, pod }) =>
        first.some((reading) => reading.service === service.name && reading.pod === pod.metadata.name),
      );
      return [...(await inParallel(members, ask)), ...rest];
    },

    async refresh(services, onNote, others = []) {
      const pods = (await list(REFRESH_LIST_MS)).filter((pod) => services.some(({ name }) => belongsTo(name, pod)));
      await volumes.now([...pods, ...others], onNote);
      return !volumes.hasFailed;
    },

    hurry(laggards, onNote) {
      const names = new Set(laggards.map(({ pod }) => pod));
      return volumes.whenDue(
        last.pods.filter(({ metadata }) => names.has(metadata.name)),
        onNote,
      );
    },
  };
}

interface Member {
  readonly service: Service;
  readonly pod: Pod;
}

function membersOf(services: readonly Service[], pods: readonly Pod[]): Member[] {
  return services.flatMap((service) =>
    pods.filter((pod) => belongsTo(service.name, pod)).map((pod) => ({ service, pod })),
  );
}

function readingOf({ service, pod }: Member, page: PodPage): Reading {
  const replica = {
    service: service.name,
    where: `pod ${page.name}`,
    pod: pod.metadata.name,
    isTerminating: page.isTerminating,
  };
  if (page.isStopped) return { ...replica, state: 'stopped' };
  if (page.body === undefined) return { ...replica, state: 'silent', why: page.why };
  try {
    return { ...replica, state: 'running', status: parseStatus(page.body, service.id, service.name) };
  } catch (error) {
    return { ...replica, state: 'silent', why: whyNoPage(error) };
  }
}
