import { HandfastError, printable } from '@handfast/base';
import { type Cluster, getObjects, openCluster, type Pods, podsIn } from '@handfast/certs';
import { kubernetesNamespace, parseTopology, type Topology } from '@handfast/topology';
import { type PodSighting, sightingOf, strayAmong } from './pod-sighting.ts';

/** A cluster's mesh at one moment. */
export interface ClusterLook {
  readonly context: string;
  /** The cluster's own mesh.yaml, or with `fault`, the last good one: at first, this machine's. */
  readonly topology: Topology;
  readonly fault: HandfastError | undefined;
  readonly pods: readonly PodSighting[];
}

/** Looks at a cluster's pods. It writes nothing, and reads no Secret. */
export class ClusterWatch {
  readonly #cluster: Cluster;
  readonly #pods: Pods;
  #topology: Topology;
  #fault: HandfastError | undefined;
  #configReadAt = -Infinity;

  /** `local` names the namespace. */
  static async open(context: string, local: Topology): Promise<ClusterWatch> {
    return new ClusterWatch(await openCluster(context, kubernetesNamespace(local)), local);
  }

  private constructor(cluster: Cluster, local: Topology) {
    this.#cluster = cluster;
    this.#pods = podsIn(cluster);
    this.#topology = local;
  }

  /** The list of pods and the ConfigMap may be `maxAgeMs` old, since each costs a run of kubectl. */
  async look(maxAgeMs = 0): Promise<ClusterLook> {
    const [listed] = await Promise.all([this.#pods.list(maxAgeMs), this.#readConfig(maxAgeMs)]);
    const [topology, fault] = [this.#topology, this.#fault];
    const pages = await this.#pods.read([...topology.services.values()], '/status', Infinity);
    const byName = new Map(listed.map((pod) => [printable(pod.metadata.name), pod]));
    const digest = fault ? undefined : topology.digest;
    const pods = pages.map((page) => sightingOf(page, byName.get(page.name), topology, digest));
    return { context: this.#cluster.context, topology, fault, pods: [...pods, ...strayAmong(listed, pods)] };
  }

  /** Another page of the pods that the last look found. */
  read(path: string): ReturnType<Pods['read']> {
    return this.#pods.read([...this.#topology.services.values()], path, Infinity);
  }

  close(): void {
    this.#pods.close();
  }

  async #readConfig(maxAgeMs: number): Promise<void> {
    if (performance.now() - this.#configReadAt < maxAgeMs) return;
    try {
      this.#topology = await topologyIn(this.#cluster);
      this.#fault = undefined;
    } catch (error) {
      if (!(error instanceof HandfastError)) throw error;
      this.#fault = error;
    }
    this.#configReadAt = performance.now();
  }
}

export async function lookAtCluster(context: string, local: Topology): Promise<ClusterLook> {
  const watch = await ClusterWatch.open(context, local);
  try {
    return await watch.look();
  } finally {
    watch.close();
  }
}

export async function topologyOfCluster(context: string, local: Topology): Promise<Topology> {
  return topologyIn(await openCluster(context, kubernetesNamespace(local)));
}

async function topologyIn(cluster: Cluster): Promise<Topology> {
  const [found] = await getObjects<{ data?: Record<string, string> }>(cluster, 'read the ConfigMap mesh', [
    'configmap',
    'mesh',
    '--ignore-not-found',
  ]);
  const text = found?.data?.['mesh.yaml'];
  if (text !== undefined) return parseTopology(text, "the cluster's mesh.yaml");
  const problem = `The namespace ${cluster.namespace} has no ConfigMap mesh with a mesh.yaml`;
  const fix = 'Apply what `handfast k8s generate` writes, or correct `namespace` in mesh.yaml.';
  throw new HandfastError('FILE_NOT_FOUND', problem, fix);
}
