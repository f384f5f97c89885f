import type { TLSSocket } from 'node:tls';
import type { Client } from '@grpc/grpc-js';
import { HandfastError, lazy } from '@handfast/base';
import type { Service } from '@handfast/topology';
import type { DrainDeadline } from './connection/drain-deadline.ts';
import { closedFault } from './member/closed-fault.ts';
import type { Member } from './member/member.ts';
import { dialled } from './outbound/discovery.ts';
import type { MeshChannel } from './outbound/grpc/channel.ts';
import {
  type ClientClass,
  createGrpcChannel,
  createGrpcClient,
  type GrpcChannelOptions,
  type GrpcClientOptions,
} from './outbound/grpc/client.ts';
import { GRPC_LINKS, type GrpcLink } from './outbound/grpc/link.ts';
import { MeshAgent } from './outbound/https/agent/agent.ts';
import { type AgentLink, agentLinks } from './outbound/https/agent/link.ts';
import type { UrlFetchInit } from './outbound/https/fetch-input.ts';
import { fetchPath, fetchUrl, type WithPool } from './outbound/https/fetch.ts';
import { type HttpsLink, httpsLinks } from './outbound/https/link.ts';
import type { FetchInit } from './outbound/https/request.ts';
import { Pool } from './outbound/pool.ts';
import { type ReplicaOut, ReplicaSet } from './outbound/replica-set.ts';
import { TcpClient } from './outbound/tcp/client.ts';
import type { Protocol } from './telemetry/refusals.ts';

/** The outbound side of a mesh: one pool for each service and protocol. */
export class Clients {
  readonly agent: MeshAgent;
  readonly #member: Member;
  readonly #sets = new Map<string, ReplicaSet>();
  readonly #grpc = new Map<string, Pool<GrpcLink>>();
  readonly #https = new Map<string, Pool<HttpsLink>>();
  readonly #agents = new Map<string, Pool<AgentLink>>();
  readonly #tcp = new Map<string, TcpClient>();
  readonly #httpsLinks = lazy(() => httpsLinks(this.#member.limits));
  #loading: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(member: Member) {
    this.#member = member;
    this.agent = new MeshAgent(member, (service) =>
      this.#poolOf(this.#agents, service, 'https', (set) => new Pool(member, set, agentLinks(member.limits))),
    );
  }

  get replicasOut(): ReplicaOut[] {
    return [...this.#sets.values()].flatMap(({ out }) => out);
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
    const pool = this.#grpcPool(service);
    if (typeof Class !== 'function') {
      throw new HandfastError(
        'INVALID_ARGUMENT',
        'grpcClient needs a client class',
        "Call it like this: mesh.grpcClient('orders', Orders)",
      );
    }
    return createGrpcClient(this.#member, service, Class, pool, options ?? {});
  }

  grpcChannel(service: string, options: GrpcChannelOptions | undefined): MeshChannel {
    return createGrpcChannel(this.#member, service, this.#grpcPool(service), options ?? {});
  }

  fetch(target: string | URL | Request, pathOrInit?: string | UrlFetchInit, init?: FetchInit): Promise<Response> {
    return typeof pathOrInit === 'string'
      ? fetchPath(this.#member, this.#withPool, target as string, pathOrInit, init ?? {})
      : fetchUrl(this.#member, this.#withPool, target, pathOrInit ?? {});
  }

  async connect(service: string): Promise<TLSSocket> {
    return this.#poolOf(this.#tcp, service, 'tcp', (set) => new TcpClient(this.#member, set)).connect();
  }

  async close(deadline: DrainDeadline): Promise<void> {
    // A request that was made before this goes first: the agent's starts in the next tick, and a fetch waits for undici.
    await new Promise((resolve) => setImmediate(resolve));
    await this.#loading?.catch(() => {});
    this.#isClosed = true;
    const pools = [this.#grpc, this.#https, this.#agents, this.#tcp].flatMap((each) => [...each.values()]);
    await Promise.all(pools.map((pool) => pool.close(deadline)));
    await this.#member.ledger.drain('outbound', deadline);
  }

  #grpcPool(service: string): Pool<GrpcLink> {
    return this.#poolOf(this.#grpc, service, 'grpc', (set) => new Pool(this.#member, set, GRPC_LINKS));
  }

  readonly #withPool: WithPool = async (service, work) => {
    const kind = await (this.#loading = this.#httpsLinks());
    return work(this.#poolOf(this.#https, service, 'https', (set) => new Pool(this.#member, set, kind)));
  };

  #poolOf<P>(pools: Map<string, P>, service: string, protocol: Protocol, create: (set: ReplicaSet) => P): P {
    if (this.#isClosed) throw closedFault();
    let pool = pools.get(service);
    if (!pool) {
      dialled(this.#member, service, protocol);
      const key = `${protocol} ${service}`;
      const set = this.#sets.get(key) ?? new ReplicaSet(this.#member, service, protocol);
      this.#sets.set(key, set);
      pools.set(service, (pool = create(set)));
    }
    return pool;
  }
}
