import { codeOf, HandfastError, printable } from '@handfast/base';
import { kubernetesNamespace, loadTopology, type Locations, serviceNamed, type Topology } from '@handfast/topology';
import { CLUSTER_DEFAULTS } from '../fleet/kubernetes/cluster-fleet.ts';
import { type Cluster, openCluster } from '../fleet/kubernetes/kubectl.ts';
import { type Pods, podsIn } from '../fleet/kubernetes/pods.ts';
import { leafOf, type Managed, type Resources } from './resources.ts';

export interface SessionOptions {
  readonly context: string;
  /** How long each wait for cert-manager or for a pod may take. */
  readonly timeout?: number | undefined;
  /** Services that are not waited for. */
  readonly skip?: readonly string[] | undefined;
  readonly onNote: (note: string) => void;
}

/** One command's dealings with a mesh whose CA is cert-manager. */
export interface Session {
  readonly cluster: Cluster;
  readonly pods: Pods;
  /** Read anew each time, since a service may be added while a rotation waits. */
  readonly topology: () => Topology;
  readonly timeout: number;
  readonly skip: readonly string[];
  /** Gathers the services and pods that a change concerns, and that cannot confirm it. Safe to print. */
  readonly unasked: Set<string>;
  readonly progress: (note: string) => void;
}

const RIGHTS =
  'Use an account that may list certificates, certificaterequests and issuers; update certificates/status; get, create ' +
  "and update the ConfigMap trust-bundle; get and list pods; create pods/portforward; and for --root, delete the root's Secret, and list clusterissuers if one makes the root.";

export async function withCertManager<T>(
  { config }: Pick<Locations, 'config'>,
  { context, timeout = CLUSTER_DEFAULTS.timeout, skip = [], onNote }: SessionOptions,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const topology = () => loadTopology(config);
  for (const name of skip) serviceNamed(topology(), name);
  const said = new Set<string>();
  const progress = (note: string) => {
    if (/^(waiting|allowing)/.test(note) || !said.has(note)) onNote(note);
    said.add(note);
  };
  const cluster = await openCluster(context, kubernetesNamespace(topology()));
  const pods = podsIn(cluster);
  try {
    return await work({ cluster, pods, topology, timeout, skip, unasked: new Set(), progress });
  } catch (error) {
    if (!(error instanceof HandfastError) || codeOf(error) !== 'KUBE_REFUSED') throw error;
    throw new HandfastError(error.code, error.problem, RIGHTS);
  } finally {
    pods.close();
  }
}

/** The Certificates of the named services, each of which must have one; or of all that have one. */
export function leavesOf(session: Session, resources: Resources, names: readonly string[] = []): Managed[] {
  const topology = session.topology();
  const services = names.length > 0 ? names.map((name) => serviceNamed(topology, name)) : topology.services.values();
  const leaves = [...services].flatMap(({ name, id }) => {
    const leaf = leafOf(resources, name);
    if (!leaf && names.length > 0) throw noCertificate(session.cluster, name);
    if (!leaf || leaf.id === id) return leaf ?? [];
    const problem = `The Certificate ${leaf.name} is for ${printable(leaf.id ?? 'no SPIFFE ID')}, but mesh.yaml expects ${id}`;
    throw new HandfastError('IDENTITY_MISMATCH', problem, "Check the context, and use this cluster's own mesh.yaml.");
  });
  if (leaves.length === 0) throw noCertificate(session.cluster, 'any service of mesh.yaml');
  return leaves;
}

function noCertificate({ context, namespace }: Cluster, whom: string): HandfastError {
  return new HandfastError(
    'CA_NOT_FOUND',
    `The namespace ${namespace} in ${printable(context)} has no Certificate for ${whom}`,
    'Apply the Certificates that `handfast k8s generate` writes. For the development CA, leave out --cert-manager.',
  );
}
