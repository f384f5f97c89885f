import { describeAddress, PORT_KINDS, type Service, type Topology } from '@handfast/topology';
import { asWarning, type Finding, finding } from '../finding.ts';

/** What is valid in mesh.yaml, and yet cannot be what was meant. */
export function lint(topology: Topology): Finding[] {
  const services = [...topology.services.values()];
  return [
    ...sharedAddresses(services),
    ...services.flatMap((service) => [...idleRules(service), ...idleRates(service), ...auditMode(service)]),
  ];
}

function sharedAddresses(services: readonly Service[]): Finding[] {
  const owners = new Map<string, string>();
  return services.flatMap((service) =>
    PORT_KINDS.flatMap((kind) =>
      service[kind].map(describeAddress).flatMap((address) => {
        const [earlier, owner] = [owners.get(address), `services.${service.name}.${kind}`];
        owners.set(address, owner);
        const message = `mesh.yaml gives ${address} to ${earlier}, and again to ${owner}`;
        return earlier === undefined ? [] : [finding('PORT_IN_USE', 'server', message, 'Change one of them.')];
      }),
    ),
  );
}

function idleRules(service: Service): Finding[] {
  return [...service.allow.values()].flat().flatMap(({ text, protocol }) => {
    const ports = protocol ? service[protocol] : [...service.grpc, ...service.https, ...service.tcp];
    if (ports.length > 0) return [];
    const message = `The rule "${text}" of ${service.name} can never apply: it has no ${protocol ?? 'mesh'} port`;
    return [
      asWarning(
        finding('RULE_UNUSED', 'server', message, 'Add the port, or move the rule to the service that is called.'),
      ),
    ];
  });
}

function idleRates({ name, rate, grpc, https, tcp }: Service): Finding[] {
  if (rate.size === 0 || grpc.length + https.length + tcp.length > 0) return [];
  const message = `The rate of ${name} can never apply: it has no mesh port`;
  return [asWarning(finding('RULE_UNUSED', 'server', message, 'Move it to the service that is called.'))];
}

function auditMode({ name, mode }: Service): Finding[] {
  if (mode === 'enforce') return [];
  const message = `${name} is in audit mode, so any member of the mesh may call anything on it`;
  return [
    asWarning(
      finding('POLICY_AUDIT', 'server', message, 'Once its log shows no would-be denials, remove `mode: audit`.'),
    ),
  ];
}
