import { HandfastError } from '@handfast/base';
import type { PodPage } from '@handfast/certs';
import type { Topology } from '@handfast/topology';
import { ClusterWatch } from '../pods/cluster-watch.ts';
import { isLeaving, type PodSighting } from '../pods/pod-sighting.ts';
import { callCountsIn } from './call-counts.ts';
import type { Reading, Source } from './mesh-watch.ts';
import { statusIn } from './status.ts';
import type { Replica } from './survey.ts';

const LIST_MS = 3000;

/** Every pod in a context, as they come and go. It throws if the cluster cannot be read at the start. */
export async function clusterSource(context: string, local: Topology): Promise<Source> {
  const watch = await ClusterWatch.open(context, local);

  async function read(): Promise<Reading> {
    const { topology, fault, pods } = await watch.look(LIST_MS);
    const metrics = await watch.read('/metrics');
    const metricsOf = (pod: PodSighting) =>
      metrics.find(({ name, service }) => name === pod.name && service === pod.service);
    return {
      topology,
      warning: fault && `Showing the last good mesh.yaml, or else this machine's. ${fault.message}`,
      replicas: pods.map((pod) => replicaOf(pod, metricsOf(pod))),
      ifNoReplica: 'no pod',
      files: [],
    };
  }

  let last = await read().catch((error: unknown) => {
    watch.close();
    throw error;
  });
  return {
    async read() {
      try {
        return (last = await read());
      } catch (error) {
        if (!(error instanceof HandfastError)) throw error;
        return { ...last, warning: error.message, replicas: [], ifNoReplica: 'unknown' };
      }
    },
    close: () => watch.close(),
  };
}

function replicaOf(pod: PodSighting, metrics: PodPage | undefined): Replica {
  const { name, service, state, why, answer } = pod;
  const place = {
    service,
    where: name,
    state: state === 'ready' ? undefined : state,
    isExempt: isLeaving(pod) || state === 'unasked' || state === 'stray',
  };
  const status = answer && statusIn(answer.body);
  if (!status || metrics?.body === undefined) return { ...place, why: why ?? metrics?.why ?? 'it shows no status' };
  const problems = [
    ...answer.faults.map(({ problem }) => problem),
    ...(answer.config === 'stale' && !place.isExempt ? ["It has not loaded the cluster's mesh.yaml"] : []),
  ];
  return {
    ...place,
    status: { ...status, isReady: state === 'ready', problems: [...new Set(problems)] },
    counts: callCountsIn(metrics.body, service),
  };
}
