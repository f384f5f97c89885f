import {
  type CallInvocationTransformer,
  type ChannelCredentials,
  type Client,
  type ClientOptions,
  compressionAlgorithms,
  credentials,
  type InterceptingCall,
  type Interceptor,
  type InterceptorProvider,
} from '@grpc/grpc-js';
import { HandfastError, printable } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import { type Compression, isCompression } from '../../wire/grpc/compression.ts';
import { acceptAnyMetadata, type OfAnyCopy } from '../../wire/grpc/other-copies.ts';
import type { Pool } from '../pool.ts';
import { MeshChannel } from './channel.ts';
import { idempotencyOf } from './idempotency.ts';
import type { GrpcLink } from './link.ts';

/** Loose enough for a class of any copy of grpc-js. */
export type ClientClass<C> = new (address: string, credentials: never, options?: never) => C;

export interface GrpcChannelOptions {
  /** Compresses requests. Compressed replies are read in any case. */
  readonly compression?: 'gzip' | 'deflate' | undefined;
  /** Methods that may be sent again, as `package.Service/Method` or `package.Service/*`. For a client, a name will do. */
  readonly idempotent?: readonly string[] | undefined;
}

export interface GrpcClientOptions extends GrpcChannelOptions {
  readonly interceptors?: OfAnyCopy<Interceptor>[] | undefined;
  readonly interceptor_providers?: OfAnyCopy<InterceptorProvider>[] | undefined;
  readonly callInvocationTransformer?: OfAnyCopy<CallInvocationTransformer> | undefined;
  /** grpc-js's way to say `compression`. */
  readonly 'grpc.default_compression_algorithm'?: number | undefined;
}

type Intercepted = Pick<ClientOptions, 'interceptors' | 'interceptor_providers'>;
type StockClass<C> = new (address: string, credentials: ChannelCredentials, options: ClientOptions) => C;

const STOCK_COMPRESSION = 'grpc.default_compression_algorithm';
const OF_A_CHANNEL = new Set(['compression', STOCK_COMPRESSION, 'idempotent']);
const HEEDED = new Set([...OF_A_CHANNEL, 'interceptors', 'interceptor_providers', 'callInvocationTransformer']);

type ClientMember = Pick<Member, 'inherits' | 'limits' | 'ignoredOptions'>;

/** A channel for a library that makes its own clients. */
export function createGrpcChannel(
  member: ClientMember,
  service: string,
  pool: Pool<GrpcLink>,
  options: GrpcChannelOptions,
): MeshChannel {
  member.ignoredOptions.check('grpcChannel', options, (name) => OF_A_CHANNEL.has(name));
  const isIdempotent = idempotencyOf(options.idempotent, {});
  return new MeshChannel(member, { service, pool, isIdempotent, compression: compressionIn(options) });
}

/** An ordinary client of this class, with a channel of ours. */
export function createGrpcClient<C extends Pick<Client, 'close'>>(
  member: ClientMember,
  service: string,
  Class: ClientClass<C>,
  pool: Pool<GrpcLink>,
  options: GrpcClientOptions,
): C {
  member.ignoredOptions.check('grpcClient', options, (name) => HEEDED.has(name));
  const channel = new MeshChannel(member, {
    service,
    pool,
    isIdempotent: idempotencyOf(options.idempotent, Class),
    compression: compressionIn(options),
  });

  // Last in line, it sees the options as the program's interceptors have left them.
  const last: Interceptor = (callOptions, next) => {
    const { requestStream, responseStream } = callOptions.method_definition;
    channel.expect({ requestStream, responseStream, hasDeadline: (callOptions.deadline ?? null) !== null });
    return next(callOptions) as InterceptingCall;
  };
  const withLast = ({ interceptors, interceptor_providers: providers }: Intercepted): Intercepted =>
    providers?.length
      ? { interceptors, interceptor_providers: [...providers, () => last] }
      : { interceptors: [...(interceptors ?? []), last] };

  const stock = options as ClientOptions;
  // The credentials are never used: a client with a channel of its own makes no connection.
  const client = new (Class as unknown as StockClass<C>)(service, credentials.createInsecure(), {
    ...withLast(stock),
    channelOverride: channel,
    callInvocationTransformer(given) {
      const properties = stock.callInvocationTransformer?.(given) ?? given;
      const { callOptions } = properties;
      // A call's own interceptors take the place of the client's.
      if (!callOptions.interceptors?.length && !callOptions.interceptor_providers?.length) return properties;
      return { ...properties, callOptions: { ...callOptions, ...withLast(callOptions) } };
    },
  });
  if (((client as Partial<Client>).getChannel?.() ?? channel) !== channel) {
    client.close();
    throw new HandfastError(
      'INVALID_ARGUMENT',
      `${printable(Class.name)} makes a channel of its own, and would call ${service} outside the mesh`,
      "Have its constructor pass its third argument on to grpc-js's.",
    );
  }
  acceptAnyMetadata(client);
  return client;
}

function compressionIn(options: GrpcClientOptions): Compression | undefined {
  const stock = options[STOCK_COMPRESSION] ?? compressionAlgorithms.identity;
  const name: unknown = options.compression ?? compressionAlgorithms[stock] ?? stock;
  if (isCompression(name)) return name;
  if (name === 'identity') return undefined;
  throw new HandfastError(
    'INVALID_ARGUMENT',
    `The compression is "${printable(String(name))}"`,
    "Give 'gzip' or 'deflate'.",
  );
}
