import {
  Server,
  ServerCredentials,
  type ServiceDefinition,
  status,
  type UntypedServiceImplementation,
} from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { HandfastError, messageOf, printable } from '@handfast/identity';
import { type Connection, FAREWELL_MS } from '../connections.ts';
import { endpointsOf, type Receiver } from '../listener.ts';
import type { Member } from '../member.ts';
import { isAllowed, refuse } from '../policy.ts';
import { destroyAfter } from '../stillness.ts';
import { BuiltInServices } from './built-in-services.ts';
import { guarded } from './handlers.ts';
import { type Served, ServedCall } from './served-call.ts';

const MAX_STREAMS = 10_000;
const LINGER_MS = 1000;

/** A grpc-js server that never listens. It is handed each connection after the gate, with TLS already taken off. */
export class GrpcServer {
  readonly builtIn: BuiltInServices;
  readonly #member: Member;
  readonly #server: Server;
  readonly #served = new Map<string, Served>();

  constructor(member: Member) {
    const { messageBytes, idleMs } = member.limits;
    this.#member = member;
    this.#server = new Server({
      interceptors: [
        (method, wire) => new ServedCall(member, this.#served.get(endpointsOf(wire.getConnectionInfo())), method, wire),
      ],
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': messageBytes,
      'grpc.max_send_message_length': messageBytes,
      'grpc.max_concurrent_streams': MAX_STREAMS,
      'grpc.max_connection_idle_ms': idleMs,
      'grpc.keepalive_time_ms': 30_000,
      'grpc.keepalive_timeout_ms': 20_000,
    });
    this.builtIn = new BuiltInServices(this.#server);
  }

  async add(service: ServiceDefinition, handlers: object, definitions: PackageDefinition | undefined): Promise<void> {
    const paths = Object.values(service ?? {}).map((method) => method?.path);
    if (
      paths.length === 0 ||
      !paths.every((path) => typeof path === 'string') ||
      typeof handlers !== 'object' ||
      !handlers
    ) {
      throw new HandfastError(
        'INVALID_ARGUMENT',
        'serveGrpc needs a service definition and its handlers',
        'Call it like this: mesh.serveGrpc(Orders.service, handlers)',
      );
    }
    await this.builtIn.load();
    this.builtIn.makeRoomFor(paths);
    try {
      this.#server.addService(service, guarded(service, handlers as UntypedServiceImplementation, this.#member.log));
    } catch (error) {
      throw new HandfastError('INVALID_ARGUMENT', printable(messageOf(error)), 'Serve each gRPC service once.');
    }
    await this.builtIn.announce(paths, definitions);
  }

  remove(service: ServiceDefinition): void {
    this.#server.removeService(service);
  }

  /** Health watchers would otherwise hold a drain up to its last moment. */
  endWatches(reason: HandfastError): void {
    for (const { calls } of this.#served.values()) {
      for (const call of calls) if (call.action.path === '/grpc.health.v1.Health/Watch') call.end(reason);
    }
  }

  readonly receive: Receiver = (connection) => {
    const { socket, protocol, direction, peer, address } = connection;
    if (!socket.alpnProtocol) {
      const fault = new HandfastError(
        'ALPN_MISMATCH',
        `${peer.id} did not ask for HTTP/2 on the gRPC port`,
        'Check that its ports are not mixed up.',
      );
      this.#member.refusals.record({ protocol, direction, peer: peer.id, address }, fault);
      return fault;
    }
    return () => this.#serve(connection);
  };

  #serve(connection: Connection): void {
    const member = this.#member;
    const { socket } = connection;
    const key = endpointsOf(socket);
    const served: Served = { connection, calls: new Set(), fault: undefined, lastAllowed: undefined };
    // Calls find their peer by these addresses, so an earlier holder of them must be gone.
    this.#served.get(key)?.connection.socket.destroy();
    this.#served.set(key, served);

    // An injector to each connection is the only way to send GOAWAY to one peer alone.
    const injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
    let isLeaving = false;
    const goAway = () => {
      if (!isLeaving) injector.destroy();
      isLeaving = true;
    };
    socket.once('close', () => {
      if (this.#served.get(key) === served) this.#served.delete(key);
      goAway();
    });
    socket.once('finish', () => destroyAfter(socket, LINGER_MS));
    injector.injectConnection(socket);

    member.connections.add(connection, {
      retire: goAway,
      cut(reason) {
        served.fault = reason;
        for (const call of served.calls) call.end(reason, status.UNAVAILABLE);
        goAway();
        destroyAfter(socket, FAREWELL_MS);
      },
      review() {
        for (const call of served.calls)
          if (!isAllowed(member, connection, call.action)) call.end(refuse(member, connection, call.action));
        if (served.lastAllowed && !isAllowed(member, connection, served.lastAllowed)) goAway();
      },
      tick(now) {
        for (const call of served.calls) {
          if (now < call.requestDueAt) continue;
          call.end(
            new HandfastError('TIMEOUT', `The request did not arrive in ${member.limits.callMs} ms`, 'Send it sooner.'),
            status.DEADLINE_EXCEEDED,
          );
        }
      },
    });
  }
}
