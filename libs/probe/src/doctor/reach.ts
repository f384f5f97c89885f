import { isIP } from 'node:net';
import { ownHost } from '@handfast/certs/holdings';
import type { Plan } from './plan.ts';
import { hasRuleFor } from './routes.ts';

/**
 * A pod's NetworkPolicy drops whatever no rule allows, so such a call would only time out and blame the network. The
 * pod's own replica is always within reach, even while it is not ready and so not in DNS.
 */
export function withinReach({ calls, site, caller, unexamined = [] }: Plan) {
  if (!site?.holdings.isPod || !caller) return { calls, unexamined };
  const leftOut = new Set(unexamined);
  const reachable = calls.flatMap(({ route, client }) => {
    const { service } = route;
    const isOwn = service === caller;
    // An address in mesh.yaml is no Service's, and the generated policies have nothing to say of it.
    if (!service || isIP(route.host) || hasRuleFor(route, caller.id) || (service.mode === 'audit' && !isOwn))
      return [{ route, client }];
    leftOut.add(
      isOwn
        ? `The other pods of ${service.name}, which this one may not call.`
        : `Port ${route.port} of ${service.name}, which no rule opens to this pod.`,
    );
    return isOwn ? [{ route: { ...route, host: ownHost() }, client }] : [];
  });
  return { calls: reachable, unexamined: [...leftOut] };
}
