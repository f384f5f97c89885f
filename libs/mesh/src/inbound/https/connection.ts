import type { IncomingMessage, ServerResponse } from 'node:http';
import { HandfastError, runningTime } from '@handfast/base';
import type { Action } from '@handfast/topology';
import type { ConnectionControl, Connection } from '../../connection/connection.ts';
import { idleTimeOf } from '../../connection/idle-time.ts';
import { destroyAfter, LINGER_MS } from '../../connection/linger.ts';
import type { Member } from '../../member/member.ts';
import { DECLINE } from '../../wire/https/headers.ts';
import { tcpControl } from '../../wire/tcp/control.ts';
import { isAllowed, refuse } from '../policy.ts';

type ConnectionMember = Pick<Member, 'limits' | 'refusals' | 'service' | 'topology'>;

/** A client that has been quiet for less than this is likely to have its next request on the way. */
const BUSY_MS = 1000;
/** Node holds on to every request that is not answered, and nothing slows a client that sends more. */
const MAX_UNSTARTED = 100;

/** A request whose response has not closed. */
export interface OpenRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** Set once the policy has allowed it. */
  action: Action | undefined;
}

/** An inbound HTTP/1.1 connection, which can be closed without losing a request that is on its way. */
export class ServedConnection implements ConnectionControl {
  readonly connection: Connection;
  /** Its last word has been written. */
  isClosing = false;
  readonly #member: ConnectionMember;
  /** Oldest first. A busy Map would hold what has been deleted from it until the next full collection. */
  readonly #open: OpenRequest[] = [];
  readonly #idleFor: (now: number) => number;
  #lastAllowed: Action | undefined;
  #isRetiring = false;
  #unstarted = 0;
  /** Set once it is a WebSocket, which is a raw connection under the rule for its path. */
  #upgraded: ConnectionControl | undefined;
  /** Only Handfast is sure to send a declined request again, so other software is told in the answer to one more. */
  #takesLastRequest = false;
  /** The time and the bytes read when the last request ended, and when more bytes began to come. */
  readonly #idle = { since: runningTime(), bytesRead: 0, headersSince: undefined as number | undefined };

  constructor(member: ConnectionMember, connection: Connection) {
    this.#member = member;
    this.connection = connection;
    this.#idleFor = idleTimeOf(connection.socket);
    // Node calls this after an answer with `Connection: close`.
    connection.socket.destroySoon = () => this.closeWith('');
  }

  get isIdle(): boolean {
    return this.#open.length === 0 && !this.isClosing && !this.#upgraded;
  }

  /** Returns nothing if the client has been told, or is about to be, that this request will not be started. */
  begin(request: IncomingMessage, response: ServerResponse): OpenRequest | undefined {
    if (this.isClosing || (this.#isRetiring && !this.#takesLastRequest)) {
      if (++this.#unstarted > MAX_UNSTARTED) this.connection.socket.destroy();
      else request.resume();
      return undefined;
    }
    if (this.#takesLastRequest) response.setHeader('connection', 'close');
    this.#takesLastRequest = false;
    const open = { request, response, action: undefined };
    this.#open.push(open);
    return open;
  }

  /** Its response has closed. */
  end(open: OpenRequest): void {
    if (this.#open[0] === open) this.#open.shift();
    else if (this.#open.includes(open)) this.#open.splice(this.#open.indexOf(open), 1);
    else return;
    this.#idle.since = runningTime();
    this.#idle.bytesRead = this.connection.socket.bytesRead;
    this.#idle.headersSince = undefined;
    if (this.#isRetiring) this.#closeIfIdle();
  }

  /** Returns false if an upgrade may not be started. Node reads no further request after one, so the connection ends. */
  beginUpgrade(): boolean {
    if (this.isIdle && (!this.#isRetiring || this.#takesLastRequest)) return true;
    if (!this.isClosing) this.connection.socket.destroy();
    return false;
  }

  upgraded(action: Action): void {
    // As the sockets of Node's own server do.
    this.connection.socket.allowHalfOpen = true;
    this.#upgraded = tcpControl(this.#member, this.connection);
    this.#lastAllowed = action;
  }

  allowed(open: OpenRequest, action: Action): void {
    open.action = action;
    this.#lastAllowed = action;
  }

  retire(): void {
    if (this.#isRetiring) return;
    this.#isRetiring = true;
    const last = this.#open.at(-1)?.response;
    if (last && !last.headersSent) last.setHeader('connection', 'close');
    else this.#takesLastRequest = !this.connection.isHandfast;
    this.#closeIfIdle();
  }

  cut(reason: HandfastError): void {
    if (this.#upgraded) return this.#upgraded.cut(reason);
    if (this.isIdle) this.connection.socket.write(DECLINE);
    this.isClosing = true;
    this.connection.socket.destroy(reason);
  }

  /** Reads on for a while. Closing a socket with unread bytes resets it, and the client may then never see its answer. */
  closeWith(lastWord: string): void {
    const { socket } = this.connection;
    this.isClosing = true;
    if (socket.writable) socket.end(lastWord, () => destroyAfter(socket, LINGER_MS));
  }

  review(): void {
    const isDenied = (action: Action | undefined): action is Action =>
      action !== undefined && !isAllowed(this.#member, this.connection, action);
    const open = this.#upgraded ? [this.#lastAllowed] : this.#open.map(({ action }) => action);
    const denied = open.find(isDenied);
    if (denied) this.cut(refuse(this.#member, this.connection, denied));
    else if (isDenied(this.#lastAllowed)) this.retire();
  }

  tick(now: number): void {
    if (this.#upgraded) return this.#upgraded.tick?.(now);
    const { socket, peer } = this.connection;
    const { idleMs, callMs, bodyIdleMs } = this.#member.limits;
    const idleFor = this.#idleFor(now);
    if (this.isClosing && idleFor >= bodyIdleMs) return void socket.destroy();
    if (this.#open.length === 0) {
      if (socket.bytesRead > this.#idle.bytesRead) this.#idle.headersSince ??= now;
      if (now - this.#idle.since >= idleMs || now - (this.#idle.headersSince ?? now) >= callMs) this.retire();
      if (this.#isRetiring) this.#closeIfIdle();
      return;
    }
    // A handler may take as long as it likes. It is the peer that may not stop in the middle of a body.
    if (idleFor < bodyIdleMs) return;
    if (socket.writableLength > 0 || this.#open.some(({ request }) => !request.complete)) {
      this.cut(
        new HandfastError(
          'TIMEOUT',
          `A body to or from ${peer.id} stood still for ${bodyIdleMs} ms`,
          'Keep it moving, or raise limits.bodyIdleMs.',
        ),
      );
    }
  }

  /** Closing in silence would leave a client that has just sent a request unable to tell whether it ran. */
  #closeIfIdle(): void {
    if (!this.isIdle || (this.#takesLastRequest && runningTime() - this.#idle.since < BUSY_MS)) return;
    this.closeWith(DECLINE);
    destroyAfter(this.connection.socket, LINGER_MS);
  }
}
