import { HandfastError, printable } from '@handfast/base';
import { revokedIdsIn } from '@handfast/identity';
import { parseTopology, type Service, SERVICE_LABEL, type Topology } from '@handfast/topology';
import type { Cluster } from '../kubectl.ts';
import { belongsTo, holdsFiles, isTerminating, type Pod } from '../pod-list.ts';
import { type HeldFiles, readHeldFiles } from './held-files.ts';
import { hasIdentity, identitiesOf, MESH_FILE, meshFileOf, trustBundleOf } from '../mounted-files.ts';

/** What the cluster's ConfigMaps hold for its pods just now. */
export interface Holdings {
  /** Each mesh.yaml that a pod mounts. Usually that is one. */
  readonly topologies: readonly Topology[];
  readonly services: readonly Service[];
  /** Services that the trust bundle revokes altogether. Their pods take no new certificate, and cannot start. */
  readonly revoked: readonly string[];
  /** Pods that have the identity of a service which mesh.yaml no longer has. */
  readonly strays: readonly { readonly service: string; readonly pod: Pod }[];
  readonly files: HeldFiles;
}

/** Throws if there is no mesh.yaml, or one is invalid. */
export async function readHoldings(cluster: Cluster, pods: readonly Pod[]): Promise<Holdings> {
  const running = pods.filter(holdsFiles);
  const mounted = running
    .toSorted((one, other) => Number(isTerminating(one)) - Number(isTerminating(other)))
    .flatMap((pod) => meshFileOf(pod) ?? []);
  const meshFiles = new Map(
    (mounted.length > 0 ? mounted : [MESH_FILE]).map((file) => [`${file.configMap}/${file.key}`, file]),
  );
  const bundles = running
    .filter(meshFileOf)
    .flatMap((pod) => namesOf(pod).flatMap((name) => trustBundleOf(pod, name) ?? []));
  const files = await readHeldFiles(cluster, [...meshFiles.values(), ...bundles]);

  const topologies = [...meshFiles].flatMap(([name, file]) => {
    const bytes = files(file);
    return bytes ? [parseTopology(bytes, `configmap/${printable(name)}`)] : [];
  });
  if (topologies.length === 0) {
    throw new HandfastError(
      'FILE_NOT_FOUND',
      `The namespace ${printable(cluster.namespace)} in ${printable(cluster.context)} has no configmap/${printable([...meshFiles.keys()].join(' or '))}`,
      'Check the context and the namespace, and apply what `handfast k8s generate` writes.',
    );
  }
  const services = topologies
    .flatMap((topology) => [...topology.services.values()])
    .filter(({ name }, at, all) => all.findIndex((other) => other.name === name) === at);

  const strays = running
    .filter((pod) => meshFileOf(pod) && !services.some(({ name }) => belongsTo(name, pod)))
    .flatMap((pod) =>
      namesOf(pod)
        .filter((name) => hasIdentity(pod, name))
        .slice(0, 1)
        .map((service) => ({ service, pod })),
    );
  const isRevoked = ({ name, id }: Service) => {
    const own = running.filter((pod) => belongsTo(name, pod)).map((pod) => trustBundleOf(pod, name));
    return own.length > 0 && own.every((file) => bars(file && files(file), id));
  };
  return { topologies, services, revoked: services.filter(isRevoked).map(({ name }) => name), strays, files };
}

function bars(bundle: Buffer | undefined, id: string): boolean {
  const listed = bundle ? revokedIdsIn(bundle, 'ca.crt').ids : [];
  return listed.some((entry) => entry.id === id && entry.since !== undefined);
}

/** The services that a pod may be, before mesh.yaml says which there are. */
function namesOf(pod: Pod): string[] {
  return [...identitiesOf(pod), pod.metadata.labels?.[SERVICE_LABEL]].filter((name) => name !== undefined);
}
