import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { HandfastError, MAX_TIMER_MS } from '@handfast/base';
import { markCaller } from '../../connection/caller.ts';
import type { Connection } from '../../connection/connection.ts';
import { closedFault } from '../../member/closed-fault.ts';
import type { Member } from '../../member/member.ts';
import { tcpControl } from '../../wire/tcp/control.ts';
import { dial } from '../dial.ts';
import { Discovery, keyOf } from '../discovery.ts';
import { mostTelling, Replica } from '../replica.ts';
import { isPassing, Retries, RetryBudget } from '../retry.ts';

type ClientMember = Pick<
  Member,
  'identity' | 'ledger' | 'limits' | 'metrics' | 'ownFault' | 'refusals' | 'service' | 'topology'
>;

/** Opens raw connections to one service. It tries one replica at a time, since each connection starts a handler. */
export class TcpClient {
  readonly #member: ClientMember;
  readonly #discovery: Discovery;
  readonly #budget = new RetryBudget();
  readonly #dialling = new Set<() => void>();
  #replicas = new Map<string, Replica>();
  #cursor = Math.floor(Math.random() * 1000);
  #isClosed = false;

  constructor(member: ClientMember, service: string) {
    this.#member = member;
    this.#discovery = new Discovery(member, service, 'tcp', () => {});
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
    for (const abandon of this.#dialling) abandon();
  }

  async #tryEach(isRetry: boolean): Promise<Connection | HandfastError> {
    this.#discovery.refresh(isRetry || this.#replicas.size === 0);
    if (isRetry || this.#replicas.size === 0) await Promise.all(this.#discovery.pending);
    const targets = this.#discovery.targets();
    if (targets instanceof HandfastError) return targets;
    this.#replicas = new Map(
      targets.map((target) => [keyOf(target), this.#replicas.get(keyOf(target)) ?? new Replica(target)]),
    );

    const all = [...this.#replicas.values()];
    const first = this.#cursor++ % all.length;
    const inTurn = [...all.slice(first), ...all.slice(0, first)];
    const isResting = (replica: Replica) => Number(replica.restLeft(false) > 0);
    const faults: HandfastError[] = [];
    for (const replica of inTurn.toSorted((one, other) => isResting(one) - isResting(other))) {
      if (this.#isClosed) break;
      const result = await dial(this.#member, replica.target, this.#dialling);
      if (!(result instanceof HandfastError)) {
        replica.succeeded();
        return result;
      }
      replica.failed(result);
      faults.push(result);
    }
    return mostTelling(faults) ?? closedFault();
  }

  #handOver(connection: Connection): TLSSocket {
    const { socket, peer } = connection;
    markCaller(socket, peer, this.#member.topology);
    this.#member.ledger.add(connection, tcpControl(this.#member, connection));
    return socket.ref();
  }
}
