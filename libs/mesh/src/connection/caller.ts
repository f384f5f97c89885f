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

/** What a constructor returns gets the fields of its subclass. */
const Given = function (object: object) {
  return object;
} as unknown as new (object: object) => object;

/**
 * A private field on someone else's object, so nothing that a peer sends can name a caller. It does the work of a
 * WeakMap, whose entries the garbage collector would have to visit for every call.
 */
class Marked extends Given {
  #caller: Caller | undefined;

  static callerOf(key: unknown): Caller | undefined {
    return typeof key === 'object' && key !== null && #caller in key ? key.#caller : undefined;
  }

  static mark(key: object, caller: Caller): void {
    (#caller in key ? key : new Marked(key)).#caller = caller;
  }
}

/** Where frameworks keep what the mesh gave them. */
const WAYS: readonly (readonly string[])[] = [
  [],
  // A gRPC call; nice-grpc's context.
  ['metadata'],
  // Fastify's request; Koa's context and what tRPC hands to createContext; socket.io's socket; Hono's context.
  ['raw'],
  ['req'],
  ['request'],
  ['env', 'incoming'],
  // A copy of a request; a WebSocket of ws's.
  ['socket'],
  ['_socket'],
];

const WHAT_TO_PASS =
  "Pass the call, request, context or socket that your handler was given. In Hono that is `c`, and in NestJS `@Req()`, the metadata or the ExecutionContext. Connect's and tRPC's contexts lack it: call callerOf(req) in `contextValues` or `createContext`.";

/** The caller of a gRPC call, an HTTP request, a WebSocket or a TCP socket, as Node or a framework has it. */
export function callerOf(subject: object): Caller {
  const caller = callerIn(subject) ?? argumentsIn(subject).map(callerIn).find(Boolean);
  if (caller) return caller;
  throw new HandfastError(
    'NO_CALLER',
    'callerOf was given something that did not arrive through the mesh',
    WHAT_TO_PASS,
  );
}

/** Callers in JavaScript can pass anything. */
const fieldOf = (holder: unknown, name: string): unknown => Reflect.get(Object(holder) as object, name);

function callerIn(subject: unknown): Caller | undefined {
  for (const way of WAYS) {
    const caller = Marked.callerOf(way.reduce(fieldOf, subject));
    if (caller) return caller;
  }
  return undefined;
}

/** NestJS's ExecutionContext has the arguments of its transport's handler. */
function argumentsIn(subject: unknown): unknown[] {
  const getArgs = fieldOf(subject, 'getArgs');
  const found: unknown = typeof getArgs === 'function' && getArgs.call(subject);
  return Array.isArray(found) ? found : [];
}

/** For a framework's own object that stands for this call. */
export function shareCaller(call: object, key: object): void {
  Marked.mark(key, callerOf(call));
}

export const isMarked = (key: object): boolean => Marked.callerOf(key) !== undefined;

export function markCaller(key: object, { id }: Peer, { names }: Topology): void {
  Marked.mark(key, { id, service: names.get(id) });
}
