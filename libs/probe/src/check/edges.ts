import type { Service, Topology } from '@handfast/topology';
import { MESH_PORTS, type MeshPort } from '../doctor/routes.ts';

/** A caller that some rule lets use one kind of port of a service. */
export interface Edge {
  readonly callerId: string;
  /** Undefined for an ID that is no service of mesh.yaml. */
  readonly caller: string | undefined;
  readonly service: Service;
  readonly port: MeshPort;
}

export function edgesOf({ services, names }: Topology): Edge[] {
  return [...services.values()].flatMap((service) =>
    [...service.allow].flatMap(([callerId, rules]) =>
      MESH_PORTS.filter(
        (port) => service[port].length > 0 && rules.some(({ protocol = port }) => protocol === port),
      ).map((port) => ({ callerId, caller: names.get(callerId), service, port })),
    ),
  );
}
