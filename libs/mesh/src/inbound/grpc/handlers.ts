import type { EventEmitter } from 'node:events';
import {
  type handleUnaryCall,
  type ServerUnaryCall,
  type ServiceDefinition,
  status,
  type UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { HandfastError, printable } from '@handfast/base';
import type { Logger } from '../../telemetry/log.ts';
import { isMetadata } from '../../wire/grpc/other-copies.ts';
import type { Status } from './status.ts';

type Handler = (call: EventEmitter, callback?: (error: Status) => void) => unknown;

export const NICE_GRPC_FIX = "Serve nice-grpc's definitions and handlers with createServer of 'handfast/nice-grpc'.";

/** An error for a handler to throw, which reaches the client with this status and these details. */
export function grpcError(code: status, details: string): Error & { code: status; details: string } {
  return Object.assign(new Error(details), { code, details });
}

/** Makes a grpc-js unary handler of an async function. What it returns is the reply. */
export function unary<Request, Reply>(
  handler: (request: Request, call: ServerUnaryCall<Request, Reply>) => Reply | Promise<Reply>,
): handleUnaryCall<Request, Reply> {
  // The server that `serveGrpc` makes answers a rejection.
  return (call, callback) =>
    Promise.resolve(handler(call.request, call)).then((reply) => callback(null, reply)) as unknown as void;
}

/** The same handlers, except that one which throws or rejects fails its call, and not the process. */
export function guarded(
  service: ServiceDefinition,
  handlers: UntypedServiceImplementation,
  log: Logger,
): UntypedServiceImplementation {
  const entries = Object.entries(service).flatMap(([name, { path, originalName }]): [string, Handler][] => {
    const handler = (handlers[name] ?? (originalName === undefined ? undefined : handlers[originalName])) as
      Handler | undefined;
    if (!handler) return [];
    if (isGeneratorFunction(handler)) {
      throw new HandfastError(
        'INVALID_ARGUMENT',
        `The handler of ${printable(path.slice(1))} is a generator function, which grpc-js would never run`,
        `Write each reply with call.write(), and finish with call.end(). ${NICE_GRPC_FIX}`,
      );
    }
    const guard: Handler = (call, callback) => {
      const fail = (error: unknown) => {
        const response = responseTo(error, path, log);
        if (callback) callback(response);
        else call.emit('error', response);
      };
      try {
        const result = handler.call(handlers, call, callback);
        if (isThenable(result)) result.then(undefined, fail);
      } catch (error) {
        fail(error);
      }
    };
    return [[name, guard]];
  });
  return Object.fromEntries(entries);
}

/** The tag is inherited, so unlike `util.types` this also knows one that has been bound. */
const isGeneratorFunction = (value: unknown) => Object.prototype.toString.call(value).endsWith('GeneratorFunction]');

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof value === 'object' && value !== null && 'then' in value;

/** An error that was not meant for the client goes to the log instead: its text could hold anything. */
export function responseTo(err: unknown, path: string, log: Logger): Status {
  const { code, details, metadata }: { code?: unknown; details?: unknown; metadata?: unknown } =
    typeof err === 'object' && err ? err : {};
  if (typeof code === 'number' && code > 0 && code in status && typeof details === 'string') {
    return { code, details, ...(isMetadata(metadata) && { metadata }) };
  }
  log.error({ err, method: path.slice(1) }, 'A gRPC handler failed');
  if (err instanceof HandfastError)
    return {
      code: status.UNAVAILABLE,
      details: `[DOWNSTREAM_FAILED] A call made for this one failed with ${err.code}`,
    };
  return { code: status.INTERNAL, details: "[HANDLER_FAILED] The handler threw an error. The server's log has it." };
}
