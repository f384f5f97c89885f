// As much of the optional peers as this folder uses, since only the interop tests install them. The package's own
// declarations name the real ones.

declare module '@nestjs/microservices' {
  export interface GrpcOptions {
    options: Record<string, unknown> & { channelOptions?: Record<string, unknown> };
  }
  export class ServerGrpc {
    constructor(options: GrpcOptions['options']);
    createClient(): Promise<unknown>;
    bindEvents(): Promise<void>;
    close(): Promise<void>;
  }
}

declare module 'nice-grpc' {
  export type ChannelOptions = import('@grpc/grpc-js').ChannelOptions;
  export interface CallContext {
    metadata: object;
  }
  export type ServerMiddleware = (
    call: { request: unknown; next: (request: unknown, context: CallContext) => unknown },
    context: CallContext,
  ) => unknown;
  export function composeServerMiddleware(outer: ServerMiddleware, inner: ServerMiddleware): ServerMiddleware;
  export interface ServerAddBuilder {
    with(middleware: ServerMiddleware): ServerAddBuilder;
    add(definition: object, implementation: object): void;
  }
  export interface Server extends ServerAddBuilder {
    use(middleware: ServerMiddleware): Server;
    listen(address: string): Promise<number>;
    shutdown(): Promise<void>;
    forceShutdown(): void;
  }
}

declare module 'nice-grpc/lib/service-definitions/index.js' {
  export type Method = { requestStream: boolean; responseStream: boolean };
  export function normalizeServiceDefinition(definition: object): Record<string, Method>;
  export function toGrpcJsServiceDefinition(methods: Record<string, Method>): import('@grpc/grpc-js').ServiceDefinition;
}

declare module 'nice-grpc/lib/server/*' {
  export type MakeHandler = (
    method: object,
    implementation: unknown,
    middleware: import('nice-grpc').ServerMiddleware,
  ) => (call: object, callback: unknown) => void;
  export const createUnaryMethodHandler: MakeHandler;
  export const createServerStreamingMethodHandler: MakeHandler;
  export const createClientStreamingMethodHandler: MakeHandler;
  export const createBidiStreamingMethodHandler: MakeHandler;
}
