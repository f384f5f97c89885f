// This leans on grpc-js's inner interfaces. An ordinary client is given a channel of our own, whose
// calls go straight to node:http2 over the mesh's pool. grpc-client.test.ts holds grpc-js to what is assumed here.
import {
  type Channel,
  type ChannelCredentials,
  type Client,
  type ClientOptions,
  connectivityState,
  credentials,
  type Deadline,
  propagate,
  status,
} from '@grpc/grpc-js';
import type { Limits } from '../limits.ts';
import type { Pool } from '../outbound/pool.ts';
import { currentScope } from '../request-scope.ts';
import type { GrpcLink } from './grpc-link.ts';
import { MeshCall, type Method } from './mesh-call.ts';

export type ClientClass<C> = new (address: string, credentials: ChannelCredentials, options?: ClientOptions) => C;
export type GrpcClientOptions = Pick<ClientOptions, 'interceptors' | 'interceptor_providers'>;

type ChannelInterface = Pick<Channel, keyof Channel>;
type ParentCall = Parameters<Channel['createCall']>[3];

const WATCH_MS = 20;

export function createGrpcClient<C extends Pick<Client, 'close'>>(
  service: string,
  Class: ClientClass<C>,
  pool: Pool<GrpcLink>,
  limits: Limits,
  options: GrpcClientOptions = {},
): C {
  const channel = new MeshChannel(service, pool, limits, idempotentPathsOf(Class));
  // The credentials are never used: a client with a channel of its own makes no connection.
  return new Class(service, credentials.createInsecure(), {
    interceptors: options.interceptors,
    interceptor_providers: options.interceptor_providers,
    channelOverride: channel,
    callInvocationTransformer(properties) {
      channel.learn(properties.methodDefinition);
      return properties;
    },
  });
}

class MeshChannel implements ChannelInterface {
  readonly #service: string;
  readonly #pool: Pool<GrpcLink>;
  readonly #limits: Limits;
  readonly #idempotent: ReadonlySet<string>;
  readonly #methods = new Map<string, Method>();
  #isClosed = false;

  constructor(service: string, pool: Pool<GrpcLink>, limits: Limits, idempotent: ReadonlySet<string>) {
    this.#service = service;
    this.#pool = pool;
    this.#limits = limits;
    this.#idempotent = idempotent;
  }

  /** `createCall` is told only the path, so the kind of each method is noted as it is called. */
  learn({ path, requestStream, responseStream }: Omit<Method, 'isIdempotent'>): void {
    const known = this.#methods.get(path);
    if (known?.requestStream === requestStream && known.responseStream === responseStream) return;
    this.#methods.set(path, { path, requestStream, responseStream, isIdempotent: this.#idempotent.has(path) });
  }

  createCall(
    path: string,
    asked: Deadline,
    _host: unknown,
    parent: ParentCall,
    flags: number | null | undefined,
  ): MeshCall {
    if (this.#isClosed) throw new Error('Channel has been shut down');
    const method = this.#methods.get(path) ?? { path, requestStream: true, responseStream: true, isIdempotent: false };
    const scope = currentScope();
    const inherits = (flag: propagate) => parent && (flags ?? propagate.DEFAULTS) & flag;
    const inherited = Math.min(
      scope?.deadline ?? Infinity,
      parent && inherits(propagate.DEADLINE) ? Number(parent.getDeadline()) : Infinity,
    );
    const chosen = Math.min(Number(asked), inherited);
    const isUnary = !method.requestStream && !method.responseStream;

    const cancel = () => call.cancelWithStatus(status.CANCELLED, '[CANCELLED] The parent call was cancelled');
    const call = new MeshCall({
      service: this.#service,
      pool: this.#pool,
      limits: this.#limits,
      method,
      deadline:
        isUnary && !(chosen < Infinity) ? Date.now() + this.#limits.callMs : Number.isNaN(chosen) ? inherited : chosen,
      scope,
      onEnd: () => parent?.off('cancelled', cancel),
    });
    if (inherits(propagate.CANCELLATION)) parent?.once('cancelled', cancel);
    return call;
  }

  /** The connections belong to the mesh, and other clients of this service share them. */
  close(): void {
    this.#isClosed = true;
  }

  getTarget(): string {
    return this.#service;
  }

  getConnectivityState(tryToConnect: boolean): connectivityState {
    if (this.#isClosed || this.#pool.isClosed) return connectivityState.SHUTDOWN;
    if (tryToConnect) this.#pool.use(Date.now());
    return this.#pool.isConnected ? connectivityState.READY : connectivityState.CONNECTING;
  }

  watchConnectivityState(current: connectivityState, deadline: Deadline, callback: (error?: Error) => void): void {
    if (current === connectivityState.SHUTDOWN) throw new Error('Channel has been shut down');
    const timer = setInterval(() => {
      const hasChanged = this.getConnectivityState(current === connectivityState.CONNECTING) !== current;
      if (!hasChanged && Date.now() < Number(deadline)) return;
      clearInterval(timer);
      callback(hasChanged ? undefined : new Error('Deadline passed without connectivity state change'));
    }, WATCH_MS);
  }

  getChannelzRef(): ReturnType<Channel['getChannelzRef']> {
    return { kind: 'channel', id: 0, name: this.#service } as ReturnType<Channel['getChannelzRef']>;
  }
}

/** The methods whose .proto has `option idempotency_level`, as proto-loader reports it. */
function idempotentPathsOf(Class: object): Set<string> {
  const { service = {} }: { service?: Record<string, { path: string; options?: { idempotency_level?: string } }> } =
    Class;
  const repeatable = Object.values(service).filter(({ options }) =>
    ['NO_SIDE_EFFECTS', 'IDEMPOTENT'].includes(options?.idempotency_level ?? ''),
  );
  return new Set(repeatable.map(({ path }) => path));
}
