import { HandfastError } from '@handfast/base';
import { isServiceName, type Topology } from '../topology.ts';

/** A pod belongs to the service that this label names. */
export const SERVICE_LABEL = 'app.kubernetes.io/name';

export const identitySecret = (service: string): string => `${service}-identity`;
export const publicSecret = (service: string): string => `${service}-public`;

/** mesh.yaml allows more in a namespace than Kubernetes does. */
export function kubernetesNamespace({ namespace }: Topology): string {
  if (isServiceName(namespace)) return namespace;
  throw new HandfastError(
    'CONFIG_INVALID',
    `"${namespace}" cannot be a Kubernetes namespace`,
    'Give `namespace` in mesh.yaml lower-case letters, digits and inner hyphens. `id` keeps an identity as it is.',
  );
}
