import type { Service, Topology } from '../topology.ts';
import { type Port, portsOf } from './cluster-topology.ts';
import { SERVICE_LABEL } from './names.ts';

const podsOf = ({ name }: Service) => ({ matchLabels: { [SERVICE_LABEL]: name } });
const namespaceNamed = (name: string) => ({ matchLabels: { 'kubernetes.io/metadata.name': name } });
const tcp = (ports: readonly Port[]) => ports.map(({ port }) => ({ protocol: 'TCP', port }));

const DNS = {
  to: [{ namespaceSelector: namespaceNamed('kube-system'), podSelector: { matchLabels: { 'k8s-app': 'kube-dns' } } }],
  ports: ['UDP', 'TCP'].map((protocol) => ({ protocol, port: 53 })),
};

/**
 * One policy for each service, which closes its pods in both directions and opens its edges. `kubectl apply` deletes
 * nothing, so with a policy for each edge, an edge that left mesh.yaml would stay open.
 */
export function networkPolicies(topology: Topology, scraperNamespace: string): object[] {
  const services = [...topology.services.values()].filter(({ id }) => !topology.deny.has(id));
  const edges = services
    .flatMap((callee) => services.map((caller) => ({ caller, callee, ports: portsOpenTo(caller, callee) })))
    .filter(({ ports }) => ports.length > 0);

  return [...topology.services.values()].map((service) => {
    const own = (kind: Port['kind']) => portsOf(service).filter((each) => each.kind === kind);
    const ingress = [
      ...edges
        .filter(({ callee }) => callee === service)
        .map(({ caller, ports }) => ({ from: [{ podSelector: podsOf(caller) }], ports: tcp(ports) })),
      { from: [{ namespaceSelector: namespaceNamed(scraperNamespace) }], ports: tcp(own('admin')) },
      { ports: tcp(own('public')) },
    ];
    const egress = edges
      .filter(({ caller }) => caller === service)
      .map(({ callee, ports }) => ({ to: [{ podSelector: podsOf(callee) }], ports: tcp(ports) }));
    return {
      apiVersion: 'networking.k8s.io/v1',
      kind: 'NetworkPolicy',
      metadata: { name: `${service.name}-mesh` },
      spec: {
        podSelector: podsOf(service),
        policyTypes: ['Ingress', 'Egress'],
        // To Kubernetes, a rule with no ports opens them all.
        ingress: ingress.filter(({ ports }) => ports.length > 0),
        egress: [...egress, DNS],
      },
    };
  });
}

function portsOpenTo(caller: Service, callee: Service): Port[] {
  const rules = callee.allow.get(caller.id) ?? [];
  // Audit mode finds the callers that have no rule yet, and would see none if the network dropped them.
  const isAudited = callee.mode === 'audit' && caller !== callee;
  if (!isAudited && rules.length === 0) return [];
  return portsOf(callee)
    .filter(({ kind }) => kind !== 'admin' && kind !== 'public')
    .filter(({ kind }) => isAudited || rules.some(({ protocol = kind }) => protocol === kind));
}
