import type { ClientRequest, RequestOptions } from 'node:http';
import { Agent } from 'node:https';
import type { Duplex } from 'node:stream';
import { attempt, HandfastError } from '@handfast/base';
import type { Member } from '../../../member/member.ts';
import type { Pool } from '../../pool.ts';
import { serviceAt } from '../service-host.ts';
import { AgentExchange } from './exchange.ts';
import type { AgentLink } from './link.ts';

type AgentMember = Pick<Member, 'inherits' | 'limits' | 'topology'>;

/** How every Agent answers a request. Node's types leave out the error. */
interface WaitingRequest extends ClientRequest {
  onSocket(socket: Duplex | undefined, error?: Error): void;
}

/** Sends each request to the service that its host names. The connections are the mesh's, and not this Agent's. */
export class MeshAgent extends Agent {
  /** With none, Node lets it serve `http:` and `https:` alike. */
  readonly protocol = undefined;
  readonly #member: AgentMember;
  readonly #poolOf: (service: string) => Pool<AgentLink>;

  constructor(member: AgentMember, poolOf: (service: string) => Pool<AgentLink>) {
    super({ keepAlive: true });
    this.#member = member;
    this.#poolOf = poolOf;
  }

  addRequest(request: WaitingRequest, { host, port, socketPath, timeout }: RequestOptions): void {
    const exchange = attempt(() => {
      if (socketPath) throw outsideTheMesh('The request names a socketPath');
      const service = serviceAt(this.#member, host ?? '', port ?? undefined);
      return new AgentExchange(this.#member, service, this.#poolOf(service), request);
    });
    if (exchange instanceof HandfastError) return request.onSocket(undefined, exchange);
    if (timeout) exchange.socket.setTimeout(timeout);
    request.onSocket(exchange.socket);
  }

  /** Node's own would connect to any host, with no identity. */
  override createConnection(): never {
    throw outsideTheMesh('The agent was asked for a connection, and not to send a request');
  }
}

const outsideTheMesh = (problem: string) =>
  new HandfastError('INVALID_ARGUMENT', problem, 'Pass it as `agent`, with a URL such as https://inventory/products.');
