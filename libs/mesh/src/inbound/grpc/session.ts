import { constants, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { type HandfastError, runningTime } from '@handfast/base';
import type { Action } from '@handfast/topology';
import { type ConnectionControl, type Connection, CUT_GRACE_MS } from '../../connection/connection.ts';
import { destroyAfter, LINGER_MS } from '../../connection/linger.ts';
import type { Member } from '../../member/member.ts';
import { isDeadSocket } from '../../wire/grpc/dead-socket.ts';
import { Heartbeat } from '../../wire/grpc/heartbeat.ts';
import { ResetCount } from '../../wire/grpc/reset-count.ts';
import { StreamWindow } from '../../wire/grpc/window.ts';
import { isAllowed, refuse } from '../policy.ts';

type SessionMember = Pick<Member, 'limits' | 'refusals' | 'service' | 'topology'>;

const FLUSH_MS = 20;
/** More than a Handfast client ever makes, and fewer than nghttp2 allows. */
const MAX_RESETS = 900;

export interface OpenCall {
  readonly action: Action & { protocol: 'grpc' };
  /** Ends the call if its peer has kept it waiting too long. */
  tick(now: number): void;
  end(fault: HandfastError, code?: status): void;
}

/** An inbound HTTP/2 session, and the calls open on it. */
export class ServedSession implements ConnectionControl {
  readonly connection: Connection;
  readonly calls = new Set<OpenCall>();
  /** It has said GOAWAY, and must start no call, since the client will send that elsewhere. */
  isLeaving = false;
  healthCalls = 0;
  readonly #member: SessionMember;
  readonly #session: ServerHttp2Session;
  readonly #heartbeat: Heartbeat;
  readonly #window: StreamWindow;
  readonly #resets = new ResetCount();
  #lastAllowed: Action | undefined;
  #idleSince: number | undefined;

  constructor(member: SessionMember, connection: Connection, session: ServerHttp2Session) {
    this.connection = connection;
    this.#member = member;
    this.#session = session;
    this.#window = new StreamWindow(session);
    this.#heartbeat = new Heartbeat(session, connection.socket);
    // A whole reply may still be in the kernel. The peer's next frame would meet a closed socket, whose reset drops that.
    const linger = () => destroyAfter(connection.socket, LINGER_MS + this.#heartbeat.sendingMs(runningTime()));
    connection.socket.once('finish', linger);
  }

  add(call: OpenCall): void {
    this.calls.add(call);
    this.#lastAllowed = call.action;
    this.#idleSince = undefined;
  }

  /** Sizes the window to a call that has been allowed. */
  watch(stream: ServerHttp2Stream, isRequestStream: boolean): void {
    // Unlike `once`, this does not start the flow.
    stream.prependOnceListener('data', this.#window.onFirstChunk);
    if (!isRequestStream) return;
    this.#window.opened();
    stream.once('close', () => this.#window.closed());
  }

  /** nghttp2 counts no more resets after a GOAWAY, so the open calls go on, and the client makes new ones elsewhere. */
  countReset(): void {
    this.#resets.add();
    if (this.#resets.recent >= MAX_RESETS) this.retire();
  }

  retire(): void {
    if (this.isLeaving || this.#session.destroyed) return;
    this.isLeaving = true;
    this.#session.goaway(constants.NGHTTP2_NO_ERROR);
    void this.#closeOnceFlushed();
  }

  cut(reason: HandfastError): void {
    for (const call of this.calls) call.end(reason, status.UNAVAILABLE);
    this.retire();
    destroyAfter(this.connection.socket, CUT_GRACE_MS);
  }

  review(): void {
    const [member, connection] = [this.#member, this.connection];
    for (const call of this.calls)
      if (!isAllowed(member, connection, call.action)) call.end(refuse(member, connection, call.action));
    if (this.#lastAllowed && !isAllowed(member, connection, this.#lastAllowed)) this.retire();
  }

  tick(now: number): void {
    const { idleMs } = this.#member.limits;
    if (isDeadSocket(this.connection.socket)) return void this.connection.socket.destroy();
    for (const call of this.calls) call.tick(now);
    if (this.calls.size === 0 && now - (this.#idleSince ??= now) >= idleMs) this.retire();
    this.#window.tick();
    const fault = this.#heartbeat.tick(now, this.connection.peer.id);
    if (fault) this.cut(fault);
  }

  /** Without the GOAWAY, a client that has just sent a call cannot tell whether it ran. A queued one takes two turns. */
  async #closeOnceFlushed(): Promise<void> {
    await sleep(FLUSH_MS);
    await nextTurn();
    await nextTurn();
    this.#session.close();
  }
}
