import { HandfastError, printable } from '@handfast/base';
import { pathIn } from '@handfast/topology';
import { type Expiry, expiryFault } from '../call-deadline.ts';
import type { Pool } from '../pool.ts';
import type { Http1Link } from './http1-link.ts';
import type { MeshRequest } from './request.ts';

/** Why a request is over without its answer. `awaited` is the pool, if the request has no connection yet. */
export function lateFault(
  expiry: Expiry,
  { service, method, path, deadline }: Pick<MeshRequest, 'service' | 'method' | 'path' | 'deadline'>,
  awaited: Pick<Pool<Http1Link>, 'linksIfFull'> | undefined,
  fix: string,
): HandfastError {
  const call = `${method} ${printable(pathIn(path))}`;
  const links = awaited?.linksIfFull;
  if (!links || expiry === 'cancelled')
    return expiryFault(expiry, `${service} did not ${awaited ? 'take' : 'answer'} ${call} in ${deadline.ms} ms`, fix);
  const unread = links.filter(({ isInBody }) => isInBody).length;
  const problem = `${call} waited ${deadline.ms} ms for a connection, because our pool for ${service} is full: ${links.length} are in use, ${unread} of them for bodies that have not been read to their end`;
  return new HandfastError('TIMEOUT', problem, 'Read or cancel every body, or raise limits.connectionsPerReplica.');
}
