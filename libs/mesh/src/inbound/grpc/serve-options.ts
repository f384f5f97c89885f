import type { ServerInterceptor } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { HandfastError } from '@handfast/base';
import type { IgnoredOptions } from '../../telemetry/ignored-options.ts';
import type { OfAnyCopy } from '../../wire/grpc/other-copies.ts';

export interface ServeGrpcOptions {
  /** proto-loader's, for reflection. */
  readonly definitions?: PackageDefinition | undefined;
  /** grpc-js's, for the methods of this service. They see only the calls that the policy allows. */
  readonly interceptors?: readonly OfAnyCopy<ServerInterceptor>[] | undefined;
}

export interface CheckedServeOptions extends ServeGrpcOptions {
  readonly interceptors: readonly ServerInterceptor[];
}

/** The last argument of `serveGrpc` is options, or definitions alone. Each entry shows which it belongs to. */
export function serveOptionsIn(
  given: ServeGrpcOptions | PackageDefinition | undefined,
  ignored: IgnoredOptions,
): CheckedServeOptions {
  const entries = Object.entries<unknown>({ ...given });
  const defined = entries.filter(([name, value]) => name !== 'interceptors' && isDefinition(value));
  const options = Object.fromEntries(entries.filter((entry) => !defined.includes(entry)));
  ignored.check('serveGrpc', options, (name) => name === 'definitions' || name === 'interceptors');

  // Read from the object itself, where it may be inherited: an interceptor that is lost lets calls through.
  const interceptors: unknown =
    Array.isArray(given) || typeof given === 'function' ? undefined : (given?.interceptors ?? []);
  if (!Array.isArray(interceptors) || !interceptors.every((each) => typeof each === 'function')) {
    throw new HandfastError(
      'INVALID_ARGUMENT',
      'serveGrpc needs its interceptors as an array of functions, among the options',
      'Call it like this: mesh.serveGrpc(Orders.service, handlers, { interceptors: [checkToken] })',
    );
  }
  const definitions = defined.length > 0 && defined.length === entries.length ? given : options['definitions'];
  return {
    interceptors: interceptors as ServerInterceptor[],
    definitions: definitions as PackageDefinition | undefined,
  };
}

/** A message or an enum has a `format`. Each method of a service has a `path`. */
function isDefinition(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  const has = (name: string) => (each: unknown) => typeof Reflect.get(Object(each) as object, name) === 'string';
  return has('format')(value) || Object.values(value).every(has('path'));
}
