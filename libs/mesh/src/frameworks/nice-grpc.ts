// `handfast/nice-grpc`. Every name here is supported in all later releases.
import type { ServiceDefinition } from '@grpc/grpc-js';
import { HandfastError, printable } from '@handfast/base';
import {
  type ChannelOptions,
  composeServerMiddleware,
  type Server,
  type ServerAddBuilder,
  type ServerMiddleware,
} from 'nice-grpc';
// nice-grpc hands its handlers only to a server that it binds itself, so they are made here with its inner functions.
import { createBidiStreamingMethodHandler } from 'nice-grpc/lib/server/handleBidiStreamingCall.js';
import { createClientStreamingMethodHandler } from 'nice-grpc/lib/server/handleClientStreamingCall.js';
import { createServerStreamingMethodHandler } from 'nice-grpc/lib/server/handleServerStreamingCall.js';
import { createUnaryMethodHandler } from 'nice-grpc/lib/server/handleUnaryCall.js';
import {
  type Method,
  normalizeServiceDefinition,
  toGrpcJsServiceDefinition,
} from 'nice-grpc/lib/service-definitions/index.js';
import { shareCaller } from '../connection/caller.ts';
import { controlsOf } from '../controls.ts';
import type { Mesh } from '../mesh.ts';

/** nice-grpc's `createServer`, on the service's `grpc` port. `listen` ignores its address, and `shutdown` drains the mesh. */
export function createServer(mesh: Mesh, options: ChannelOptions = {}): Server {
  return serverWith(mesh, options, (call, context) => call.next(call.request, context));
}

function serverWith(mesh: Mesh, options: object, middleware: ServerMiddleware): Server {
  const controls = controlsOf(mesh, 'createServer');
  const services: (() => [ServiceDefinition, object])[] = [];
  let isListening = false;

  const builderWith = (chain: ServerMiddleware): ServerAddBuilder => ({
    with: (next) => builderWith(composeServerMiddleware(chain, next)),
    add(definition, implementation) {
      if (isListening) throw misuse('server.add() came after listen()', 'Add every service first.');
      const methods = normalizeServiceDefinition(definition);
      services.push(() => [toGrpcJsServiceDefinition(methods), handlersOf(methods, implementation, chain)]);
    },
  });

  return {
    ...builderWith(middleware),
    use(next) {
      if (isListening || services.length > 0) throw misuse('server.use() came after add()', 'Add middleware first.');
      return serverWith(mesh, options, composeServerMiddleware(middleware, next));
    },
    async listen() {
      if (isListening || services.length === 0)
        throw misuse(
          isListening ? 'The server is listening already' : 'The server has no service',
          'Add, and listen once.',
        );
      isListening = true;
      try {
        const made = services.map((make) => make());
        await Promise.all(made.map(([service, handlers]) => mesh.serveGrpc(service, handlers, options)));
      } catch (error) {
        isListening = false;
        throw error;
      }
      return controls.grpcPort ?? 0;
    },
    async shutdown() {
      if (isListening) await controls.drain();
    },
    forceShutdown() {
      if (isListening) void controls.cut();
    },
  };
}

function handlersOf(methods: Record<string, Method>, implementation: object, middleware: ServerMiddleware): object {
  const handlers = Object.entries(methods).map(([name, method]) => {
    const own: unknown = Reflect.get(implementation, name);
    if (typeof own !== 'function') throw misuse(`The implementation has no method ${printable(name)}`, 'Add it.');
    const bound: unknown = own.bind(implementation);
    const [single, streaming] = method.requestStream
      ? [createClientStreamingMethodHandler, createBidiStreamingMethodHandler]
      : [createUnaryMethodHandler, createServerStreamingMethodHandler];
    // One for each call, because the context that nice-grpc makes has no way back to its call.
    const handler = (call: object, callback: unknown) =>
      (method.responseStream ? streaming : single)(method, bound, (next, context) => {
        shareCaller(call, context.metadata);
        return middleware(next, context);
      })(call, callback);
    return [name, handler] as const;
  });
  return Object.fromEntries(handlers);
}

const misuse = (problem: string, fix: string) => new HandfastError('INVALID_ARGUMENT', problem, fix);
