import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { HandfastError, runningTime } from '@handfast/base';

const QUIET_MS = 15_000;
const TIMEOUT_MS = 15_000;

/** Pings a peer that has been quiet. A frozen process still answers TCP, but not an HTTP/2 ping. */
export class Heartbeat {
  readonly #session: Http2Session;
  readonly #socket: Socket;
  readonly #mayPing: (now: number) => boolean;
  #bytesRead = 0;
  #heardAt = runningTime();
  #pingedAt: number | undefined;

  /** `mayPing` is asked just before each ping. */
  constructor(session: Http2Session, socket: Socket, mayPing: (now: number) => boolean = () => true) {
    this.#session = session;
    this.#socket = socket;
    this.#mayPing = mayPing;
  }

  get awaitsPong(): boolean {
    return this.#pingedAt !== undefined;
  }

  /** Returns the fault once the peer has to be given up. */
  tick(now: number, label: string): HandfastError | undefined {
    const { bytesRead } = this.#socket;
    if (bytesRead !== this.#bytesRead) [this.#bytesRead, this.#heardAt] = [bytesRead, now];
    if (now - this.#heardAt >= QUIET_MS) this.ping(now);
    // A pong may be queued behind a large message, which is a sign of life too.
    if (this.#pingedAt === undefined || now - Math.max(this.#pingedAt, this.#heardAt) < TIMEOUT_MS) return undefined;
    const problem = `${label} did not answer a ping in ${TIMEOUT_MS} ms`;
    return new HandfastError('TIMEOUT', problem, 'Check whether it is frozen.');
  }

  /** Returns whether one was sent. */
  ping(now: number, onPong?: () => void): boolean {
    const session = this.#session;
    if (session.destroyed || this.awaitsPong || !(session.closed || this.#mayPing(now))) return false;
    this.#pingedAt = now;
    const answered = (error: Error | null) => {
      this.#pingedAt = undefined;
      if (!error) onPong?.();
    };
    // Node sends no ping once a connection is retired. A SETTINGS frame that changes nothing has to be answered too.
    if (session.closed) session.settings({}, answered);
    else session.ping(answered);
    return true;
  }
}
