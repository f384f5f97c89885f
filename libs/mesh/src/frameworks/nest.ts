// `handfast/nest`. Every name here is supported in all later releases.
import type { ServiceDefinition } from '@grpc/grpc-js';
import { type GrpcOptions, ServerGrpc } from '@nestjs/microservices';
import { controlsOf } from '../controls.ts';
import type { Mesh } from '../mesh.ts';

/** Nest's options for a server of its own. `serveGrpc` logs each as ignored. */
const OF_ITS_SERVER = [
  'credentials',
  'keepalive',
  'maxMetadataSize',
  'maxReceiveMessageLength',
  'maxSendMessageLength',
];

/** NestJS's gRPC transport, on the service's `grpc` port. It takes the `options` of `Transport.GRPC`, and needs no `url`. */
export function grpcStrategy(mesh: Mesh, options: GrpcOptions['options']): ServerGrpc {
  const controls = controlsOf(mesh, 'grpcStrategy');
  const ignored = Object.keys(options).filter((name) => OF_ITS_SERVER.includes(name));
  const serveOptions = { ...options.channelOptions, ...Object.fromEntries(ignored.map((name) => [name, true])) };
  const services: [ServiceDefinition, object][] = [];

  return new (class MeshServerGrpc extends ServerGrpc {
    /** Nest's name for making its grpc-js server, to which it then adds each service. */
    override async createClient(): Promise<unknown> {
      return {
        addService: (...service: [ServiceDefinition, object]) => void services.push(service),
        forceShutdown() {},
      };
    }

    override async bindEvents(): Promise<void> {
      await super.bindEvents();
      // All at once, or the port would open with only the first.
      await Promise.all(
        services.splice(0).map(([service, handlers]) => mesh.serveGrpc(service, handlers, serveOptions)),
      );
    }

    override async close(): Promise<void> {
      await Promise.all([super.close(), controls.drain()]);
    }
  })({ ...options, gracefulShutdown: false });
}
