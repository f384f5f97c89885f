import { HandfastError } from '@handfast/base';
import type { Topology } from '@handfast/topology';
import type { Peer } from './peer-gate.ts';

/** Who is at the other end, as proved by its certificate. */
export interface Caller {
  /** Its SPIFFE ID. */
  readonly id: string;
  /** The name in mesh.yaml whose whole ID matches. */
  readonly service: string | undefined;
}

/** Keyed on objects that only this process can make, so nothing that a peer sends can name a caller. */
const callers = new WeakMap<object, Caller>();

/** The caller of a gRPC call, an HTTP request (Node's, Express's or Fastify's) or a TCP socket. */
export function callerOf(subject: object): Caller {
  // Callers in JavaScript can pass anything.
  const { metadata, socket, raw }: { metadata?: object; socket?: object; raw?: object } = subject ?? {};
  const caller =
    callers.get(subject) ??
    (metadata && callers.get(metadata)) ??
    (raw && callers.get(raw)) ??
    (socket && callers.get(socket));
  if (caller) return caller;
  const fix = 'Pass the call, request or socket that serveGrpc, serveHttps or serveTcp gave to your handler.';
  throw new HandfastError('NO_CALLER', 'callerOf was given something that did not arrive through the mesh', fix);
}

export const isMarked = (key: object): boolean => callers.has(key);

export function markCaller(key: object, { id }: Peer, { names }: Topology): void {
  callers.set(key, { id, service: names.get(id) });
}
