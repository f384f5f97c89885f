import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { Client, ServiceDefinition } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import type { ServeGrpcOptions } from './inbound/grpc/serve-options.ts';
import type { ClientClass, GrpcClientOptions } from './outbound/grpc/client.ts';
import type { FetchInit } from './outbound/https/request.ts';
import type { Logger } from './telemetry/log.ts';

/** A service's membership of the mesh. Every connection through it is mutual TLS 1.3 with a checked identity. */
export interface Mesh {
  /** The mesh's logger, which adds the service's name and the request ID to every line. */
  readonly log: Logger;

  /**
   * Serves ordinary grpc-js handlers on the service's `grpc` port. Call it again to add a service. With proto-loader's
   * `definitions`, which may also be passed in place of the options, reflection is served too.
   */
  serveGrpc(
    service: ServiceDefinition,
    handlers: object,
    options?: ServeGrpcOptions | PackageDefinition,
  ): Promise<void>;

  /** An ordinary grpc-js client of this class, balanced over the replicas of a service. */
  grpcClient<C extends Pick<Client, 'close'>>(service: string, Class: ClientClass<C>, options?: GrpcClientOptions): C;

  /** Serves any Node request listener on the service's `https` port. */
  serveHttps(listener: (request: IncomingMessage, response: ServerResponse) => unknown): Promise<void>;

  /** Resolves with whatever the service answers, a 403 included. Rejects if there is no answer. */
  fetch(service: string, path: string, init?: FetchInit): Promise<Response>;

  /** Hands each allowed connection on the service's `tcp` port to the handler. */
  serveTcp(handler: (socket: TLSSocket) => unknown): Promise<void>;

  /** A raw connection to one replica of a service. */
  connect(service: string): Promise<TLSSocket>;

  /** Finishes open calls, for up to `limits.drainMs`. Afterwards nothing of the mesh keeps the process alive. */
  close(): Promise<void>;
}
