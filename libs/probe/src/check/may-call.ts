import { METHODS } from 'node:http';
import { HandfastError, printable } from '@handfast/base';
import { trustDomainOf } from '@handfast/identity';
import {
  type Action,
  ambiguityIn,
  describeAction,
  encodedSlashesFix,
  pathIn,
  ruleFor,
  serviceNamed,
  type Topology,
} from '@handfast/topology';
import { asWarning, type Finding, finding, isError } from '../finding.ts';

export interface Permission {
  readonly allowed: boolean;
  /** The caller's SPIFFE ID. */
  readonly caller: string;
  readonly service: string;
  readonly call: string;
  /** The rule that allows it. Without one, only audit mode can. */
  readonly rule: string | undefined;
  readonly findings: readonly Finding[];
}

/** Decides from mesh.yaml alone, by the function that the services use. */
export function mayCall(topology: Topology, caller: string, callee: string, call: string): Permission {
  const id = trustDomainOf(caller) === undefined ? serviceNamed(topology, caller).id : caller;
  const service = serviceNamed(topology, callee);
  const action = actionIn(call.trim());
  const what = printable(describeAction(action));
  const ambiguity = action.protocol === 'https' ? ambiguityIn(action.path, service) : undefined;
  const rule = ambiguity === undefined ? ruleFor(service, id, action)?.text : undefined;
  const denied = [id, service.id].find((each) => topology.deny.has(each));
  const addRule = `If it should, add \`${caller}: [${what}]\` under services.${callee}.allow in mesh.yaml.`;

  const obstacles = [
    trustDomainOf(id) !== topology.trustDomain &&
      finding(
        'TRUST_DOMAIN_MISMATCH',
        'client',
        `${id} is outside the trust domain ${topology.trustDomain}`,
        'Give it an identity from this trust domain.',
      ),
    denied !== undefined &&
      finding(
        'PEER_DENIED',
        denied === id ? 'client' : 'server',
        `mesh.yaml denies ${denied}`,
        'To admit it again, remove that entry from `deny`.',
      ),
    service[action.protocol].length === 0 &&
      finding(
        'CONFIG_INVALID',
        'server',
        `${callee} has no ${action.protocol} port`,
        `Add \`${action.protocol}: <port>\` under services.${callee}.`,
      ),
    action.protocol === 'https' &&
      ambiguity !== undefined &&
      finding(
        'AMBIGUOUS_PATH',
        'client',
        `The path of ${what} ${ambiguity}`,
        encodedSlashesFix(action.path, service) ?? 'Send the plain path.',
      ),
    rule === undefined &&
      (service.mode === 'enforce'
        ? finding('POLICY_DENIED', 'server', `No rule lets ${caller} call ${what} on ${callee}`, addRule)
        : asWarning(
            finding(
              'POLICY_AUDIT',
              'server',
              `No rule lets ${caller} call ${what} on ${callee}, but that is in audit mode`,
              addRule,
            ),
          )),
  ];
  const findings = obstacles.filter((each) => each !== false).slice(0, 1);
  const allowed = !findings.some(isError);
  return { allowed, caller: id, service: callee, call: what, rule: allowed ? rule : undefined, findings };
}

function actionIn(call: string): Action {
  if (call.toLowerCase() === 'tcp') return { protocol: 'tcp' };
  const [, method = '', target = ''] = /^(\S+)\s+(\S.*)$/.exec(call) ?? [];
  if (METHODS.includes(method.toUpperCase())) {
    const path = pathIn(target).replace(/[^\p{ASCII}\p{Cs}]+/gu, encodeURIComponent);
    return { protocol: 'https', method: method.toUpperCase(), path };
  }
  const [, rpc] = /^\/?([A-Za-z_][\w.]*\/\w+)$/.exec(call) ?? [];
  if (rpc) return { protocol: 'grpc', path: `/${rpc}` };
  const fix = 'Name one call: package.Service/Method, METHOD /path, or tcp.';
  throw new HandfastError('INVALID_ARGUMENT', `"${printable(call)}" is not a call`, fix);
}
