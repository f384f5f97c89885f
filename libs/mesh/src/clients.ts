import type { TLSSocket } from 'node:tls';
import type { Client } from '@grpc/grpc-js';
import { HandfastError, lazy } from '@handfast/base';
import type { Service } from '@handfast/topology';
import type { DrainDeadline } from './connection/drain-deadline.ts';
import { closedFault } from './member/closed-fault.ts';
import type { Member } from './member/member.ts';
import { dialled } from './outbound/discovery.ts';
import { type ClientClass, createGrpcClient, type GrpcClientOptions } from './outbound/grpc/client.ts';
import { GRPC_LINKS, type GrpcLink } from './outbound/grpc/link.ts';
import { meshFetch } from './outbound/https/fetch.ts';
import { type HttpsLink, httpsLinks } from './outbound/https/link.ts';
import { type FetchInit, meshRequest } from './outbound/https/request.ts';
import { Pool } from './outbound/pool.ts';
import { TcpClient } from './outbound/tcp/client.ts';
import type { Protocol } from './telemetry/refusals.ts';

/** The outbound side of a mesh: one pool for each service and protocol. */
export class Clients {
  readonly #member: Member;
  readonly #grpc = new Map<string, Pool<GrpcLink>>();
  readonly #https = new Map<string, Pool<HttpsLink>>();
  readonly #tcp = new Map<string, TcpClient>();
  readonly #httpsLinks = lazy(() => httpsLinks(this.#member.limits));
  #loading: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(member: Member) {
    this.#member = member;
  }

  /** Loads undici ahead of a `fetch` that mesh.yaml foresees, which may come when no descriptor is left to read it with. */
  async prepare(): Promise<void> {
    const { topology, service } = this.#member;
    const mayFetch = ({ https, mode, allow }: Service) =>
      https.length > 0 && (mode === 'audit' || allow.has(service.id));
    if ([...topology.services.values()].some(mayFetch)) await this.#httpsLinks();
  }

  grpcClient<C extends Pick<Client, 'close'>>(
    service: string,
    Class: ClientClass<C>,
    options: GrpcClientOptions | undefined,
  ): C {
    const pool = this.#poolOf(this.#grpc, service, 'grpc', () => new Pool(this.#member, service, GRPC_LINKS));
    if (typeof Class !== 'function') {
      throw new HandfastError(
        'INVALID_ARGUMENT',
        'grpcClient needs a client class',
        "Call it like this: mesh.grpcClient('orders', Orders)",
      );
    }
    return createGrpcClient(this.#member, service, Class, pool, options ?? {});
  }

  async fetch(service: string, path: string, init: FetchInit | undefined): Promise<Response> {
    const request = meshRequest(this.#member, service, path, init ?? {});
    const kind = await (this.#loading = this.#httpsLinks());
    return meshFetch(
      this.#poolOf(this.#https, service, 'https', () => new Pool(this.#member, service, kind)),
      request,
    );
  }

  async connect(service: string): Promise<TLSSocket> {
    return this.#poolOf(this.#tcp, service, 'tcp', () => new TcpClient(this.#member, service)).connect();
  }

  async close(deadline: DrainDeadline): Promise<void> {
    // A fetch that was called before this is waiting for the same promise, and goes first.
    await this.#loading?.catch(() => {});
    this.#isClosed = true;
    await Promise.all(
      [...this.#grpc.values(), ...this.#https.values(), ...this.#tcp.values()].map((pool) => pool.close(deadline)),
    );
    await this.#member.ledger.drain('outbound', deadline);
  }

  #poolOf<P>(pools: Map<string, P>, service: string, protocol: Protocol, create: () => P): P {
    if (this.#isClosed) throw closedFault();
    let pool = pools.get(service);
    if (!pool) {
      dialled(this.#member, service, protocol);
      pools.set(service, (pool = create()));
    }
    return pool;
  }
}
