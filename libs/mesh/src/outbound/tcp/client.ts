import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { HandfastError, MAX_TIMER_MS } from '@handfast/base';
import { markCaller } from '../../connection/caller.ts';
import type { Connection } from '../../connection/connection.ts';
import { closedFault } from '../../member/closed-fault.ts';
import type { Member } from '../../member/member.ts';
import { tcpControl } from '../../wire/tcp/control.ts';
import type { DialMember } from '../dial.ts';
import type { ReplicaSet } from '../replica-set.ts';
import type { Replica } from '../replica.ts';
import { isPassing, Retries, RetryBudget } from '../retry.ts';
import { Race } from './race.ts';

type ClientMember = DialMember & Pick<Member, 'ledger'>;

/** Opens raw connections to one service. */
export class TcpClient {
  readonly #member: ClientMember;
  readonly #set: ReplicaSet;
  readonly #budget = new RetryBudget();
  readonly #races = new Set<Race>();
  #replicas: Replica[] = [];
  #isClosed = false;

  constructor(member: ClientMember, set: ReplicaSet) {
    this.#member = member;
    this.#set = set;
  }

  async connect(): Promise<TLSSocket> {
    // Dials hold no process open by themselves.
    const hold = setTimeout(() => {}, MAX_TIMER_MS);
    try {
      for (let isRetry = false, retries = new Retries(this.#budget); ; isRetry = true) {
        const result = await this.#tryEach(isRetry);
        if (!(result instanceof HandfastError)) return this.#handOver(result);
        const delay = isPassing(result) ? retries.delayAfter('unsent', false, Infinity) : undefined;
        if (delay === undefined) throw result;
        await sleep(delay);
      }
    } finally {
      clearTimeout(hold);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const race of this.#races) race.end(closedFault());
  }

  async #tryEach(isRetry: boolean): Promise<Connection | HandfastError> {
    const isUrgent = isRetry || this.#replicas.length === 0;
    this.#set.refresh(isUrgent);
    if (isUrgent) await Promise.all(this.#set.discovery.pending);
    if (this.#isClosed) return closedFault();
    const found = this.#set.list(this.#replicas);
    if (found instanceof HandfastError) return found;
    this.#replicas = found;

    const race = new Race(this.#member, this.#set, found, this.#races);
    this.#races.add(race);
    return race.result.finally(() => this.#races.delete(race));
  }

  #handOver(connection: Connection): TLSSocket {
    const { socket, peer } = connection;
    markCaller(socket, peer, this.#member.topology);
    this.#member.ledger.add(connection, tcpControl(this.#member, connection));
    return socket.ref();
  }
}
