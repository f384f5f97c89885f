import type { Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { HandfastError, runningTime } from '@handfast/base';

const QUIET_MS = 15_000;
const TIMEOUT_MS = 15_000;
/** A ping waits behind what was written before it. That is given time to pass at 32 kB a second, for two minutes at most. */
const [BYTES_PER_MS, MAX_SENDING_MS] = [32, 120_000];

/** Pings a peer that has been quiet. A frozen process still answers TCP, but not an HTTP/2 ping. */
export class Heartbeat {
  /** The latest tick that found more bytes. */
  heardAt = runningTime();
  readonly #session: Http2Session;
  readonly #socket: Socket;
  readonly #mayPing: (now: number) => boolean;
  #bytesRead = 0;
  #bytesWritten = 0;
  #sentBy = 0;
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
  tick(now: number, label: string, isWanted = true): HandfastError | undefined {
    const { bytesRead } = this.#socket;
    if (bytesRead !== this.#bytesRead) [this.#bytesRead, this.heardAt] = [bytesRead, now];
    this.sendingMs(now);
    if (isWanted && now - this.heardAt >= QUIET_MS) this.ping(now);
    if (now - Math.max(this.#pingedAt ?? now, this.heardAt + QUIET_MS, this.#sentBy) < TIMEOUT_MS) return undefined;
    const problem = `${label} did not answer a ping in ${TIMEOUT_MS} ms`;
    return new HandfastError('TIMEOUT', problem, 'Check whether it is frozen.');
  }

  /** For how much longer what has been written may be on its way. */
  sendingMs(now: number): number {
    const { bytesWritten } = this.#socket;
    const ms = Math.max(0, this.#sentBy - now) + (bytesWritten - this.#bytesWritten) / BYTES_PER_MS;
    this.#bytesWritten = bytesWritten;
    // A trickle of new calls must not put the end off for ever.
    if (ms > 1000) this.#sentBy = now + Math.min(MAX_SENDING_MS, ms);
    return Math.max(0, this.#sentBy - now);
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
