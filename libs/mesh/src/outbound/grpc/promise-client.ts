import type { CallOptions, Client, Interceptor, InterceptorProvider, Metadata, requestCallback } from '@grpc/grpc-js';
import type { OfAnyCopy } from '../../wire/grpc/other-copies.ts';

/** As any copy of grpc-js has them. */
type AnyMetadata = Pick<Metadata, 'get' | 'getMap'>;
interface AnyCallOptions extends Pick<CallOptions, 'deadline' | 'host' | 'propagate_flags'> {
  parent?: { getDeadline(): unknown };
  credentials?: { generateMetadata: CallableFunction };
  interceptors?: OfAnyCopy<Interceptor>[];
  interceptor_providers?: OfAnyCopy<InterceptorProvider>[];
}

/**
 * Generated clients overload each method, and types are inferred from the last overload. That has its callback second
 * with proto-loader-gen-types, and fourth with ts-proto.
 */
type Promised<Method> = Method extends (request: infer Request, ...rest: infer Rest) => infer Call
  ? Call extends { read: unknown } | { write: unknown }
    ? never
    : Method extends (request: never, callback: never) => { cancel(): void }
      ? (
          request: Request,
          metadata?: AnyMetadata,
          options?: AnyCallOptions,
        ) => Promise<NonNullable<ReplyTo<Rest[number]>>>
      : never
  : never;

type ReplyTo<Argument> = Argument extends (error: never, reply: infer Reply) => void ? Reply : never;

/** The unary methods of a grpc-js client, each returning a promise. */
export type PromiseClient<C> = {
  [Name in Exclude<keyof C, keyof Client> as [Promised<C[Name]>] extends [never] ? never : Name]: Promised<C[Name]>;
};

type UnaryMethod = (request: unknown, ...rest: unknown[]) => unknown;

export function promiseClient<C extends Pick<Client, 'close'>>(client: C): PromiseClient<C> {
  const methods: Record<string, unknown> = {};
  for (const name in client) {
    const member: unknown = client[name];
    if (!isUnary(member)) continue;
    methods[name] = (request: unknown, metadata?: Metadata, options: CallOptions = {}) =>
      new Promise((resolve, reject) => {
        // The client may be of another copy of grpc-js, which has to make the empty Metadata itself.
        const given = metadata === undefined ? [options] : [metadata, options];
        const done: requestCallback<unknown> = (error, reply) => (error ? reject(error) : resolve(reply));
        member.call(client, request, ...given, done);
      });
  }
  return methods as PromiseClient<C>;
}

/** grpc-js copies each method's definition onto its function. */
function isUnary(member: unknown): member is UnaryMethod {
  return (
    typeof member === 'function' &&
    'requestStream' in member &&
    'responseStream' in member &&
    !member.requestStream &&
    !member.responseStream
  );
}
