import type { Agent } from 'node:https';
import type { TLSSocket } from 'node:tls';
import type { Channel, Client } from '@grpc/grpc-js';
import type { ServeGrpc } from './inbound/grpc/handler-types.ts';
import type { HttpsHandler } from './inbound/https/application.ts';
import type { ClientClass, GrpcChannelOptions, GrpcClientOptions } from './outbound/grpc/client.ts';
import type { UrlFetchInit } from './outbound/https/fetch-input.ts';
import type { FetchInit } from './outbound/https/request.ts';
import type { Logger } from './telemetry/log.ts';

/** A service's membership of the mesh. Every connection through it is mutual TLS 1.3 with a checked identity. */
export interface Mesh {
  /** The mesh's logger, which adds the service's name and the request ID to every line. */
  readonly log: Logger;

  /** An Agent for `http:`, `https:`, `ws:` and `wss:` URLs whose host is a service. It refuses all others. */
  readonly agent: Agent;

  serveGrpc: ServeGrpc;

  /** An ordinary grpc-js client of this class, balanced over the replicas of a service. */
  grpcClient<C extends Pick<Client, 'close'>>(service: string, Class: ClientClass<C>, options?: GrpcClientOptions): C;

  /** A channel to a service, for libraries that take one. `C` is inferred where they have another copy of grpc-js. */
  grpcChannel<C extends Pick<Channel, 'close' | 'getTarget'> = Channel>(
    service: string,
    options?: GrpcChannelOptions,
  ): C;

  /**
   * Serves a request listener on the service's `https` port, or an `http.Server` that is not listening, with its WebSockets.
   * Closing that server drains the mesh.
   */
  serveHttps(handler: HttpsHandler): Promise<void>;

  /** The standard `fetch`, for URLs whose host is a service. It may be passed on by itself. */
  fetch(this: void, input: string | URL | Request, init?: UrlFetchInit): Promise<Response>;
  /** Resolves with whatever the service answers, a 403 or a redirect included. Rejects if there is no answer. */
  fetch(this: void, service: string, path: string, init?: FetchInit): Promise<Response>;

  /** Hands each allowed connection on the service's `tcp` port to the handler. */
  serveTcp(handler: (socket: TLSSocket) => unknown): Promise<void>;

  /** A raw connection to one replica of a service. */
  connect(service: string): Promise<TLSSocket>;

  /** Finishes open calls, for up to `limits.drainMs`. Afterwards nothing of the mesh keeps the process alive. */
  close(): Promise<void>;
}
