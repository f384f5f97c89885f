import { elapsedTime, HandfastError } from '@handfast/base';
import { type Action, isHealthCheck, type Rate } from '@handfast/topology';
import type { Connection } from '../connection/connection.ts';
import type { Member } from '../member/member.ts';

/** Why a call is not let through. One that is over its rate says how many seconds to wait. */
export type CallFault = HandfastError & { readonly retryAfter?: number };

/** An error costs many times more to make than the decision does, so a flood is refused with the same one. */
const lastRefusals = new WeakMap<Connection, { rate: Rate; fault: CallFault }>();

/** Spends one of the caller's calls, or gives the reason to refuse this one. */
export function overRate(
  { rates, service, topology }: Pick<Member, 'rates' | 'service' | 'topology'>,
  connection: Connection,
  action: Action,
): CallFault | undefined {
  // A client whose health check is refused takes a sound replica for a sick one.
  if (service.rate.size === 0 || isHealthCheck(action)) return undefined;
  const { id } = connection.peer;
  const excess = rates.take(id, elapsedTime());
  if (!excess) return undefined;

  const { rate, waitMs } = excess;
  const retryAfter = Math.ceil(waitMs / 1000);
  const last = lastRefusals.get(connection);
  if (last?.rate === rate && last.fault.retryAfter === retryAfter) return last.fault;
  const error = new HandfastError(
    'RATE_LIMITED',
    `${topology.names.get(id) ?? id} is over its rate of ${rate.text} at this replica of ${service.name}`,
    `Try again in ${retryAfter} s, or raise services.${service.name}.rate in mesh.yaml.`,
  );
  const fault = Object.assign(error, { retryAfter });
  lastRefusals.set(connection, { rate, fault });
  return fault;
}
