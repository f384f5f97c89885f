import { HandfastError } from '@handfast/base';
import type { Connection } from '../../connection/connection.ts';
import { idleTimeOf } from '../../connection/idle-time.ts';
import type { Limits } from '../../member/limits.ts';
import { DECLINED } from '../../wire/https/headers.ts';
import { Link } from '../link.ts';
import { readPastWriteErrors } from './early-answer.ts';

const MUTE_MS = 2000;

/** What the connections of `fetch` and of the agent have in common. */
export abstract class Http1Link extends Link {
  /** Why it was cut. */
  fault: HandfastError | undefined;
  /** Whether a response has begun, after which silence is the body's standing still. */
  isInBody = false;
  protected readonly limits: Limits;
  readonly #idleFor: (now: number) => number;
  #wasMute = false;

  constructor(connection: Connection, label: string, limits: Limits) {
    super(connection, label);
    this.limits = limits;
    this.#idleFor = idleTimeOf(connection.socket);
    readPastWriteErrors(connection.socket);
  }

  /** Whether this answer says that the request was not started. Only Handfast's word for that is taken. */
  isDecline(status: number, code: unknown): boolean {
    return status === 408 && code === DECLINED && this.connection.isHandfast;
  }

  cut(reason: HandfastError): void {
    this.fault ??= reason;
    this.spend();
    this.connection.socket.destroy(reason);
  }

  /** What has killed one connection has probably killed those at rest, and each would cost a call to find out. */
  override doubt(now: number): void {
    if (this.calls === 0 && now - this.lastUsedAt >= MUTE_MS) this.spend();
  }

  tick(now: number): void {
    const { bodyIdleMs } = this.limits;
    const idleMs = this.#idleFor(now);
    const isMute = idleMs >= MUTE_MS && this.calls > 0 && !this.isInBody;
    if (isMute && !this.#wasMute) this.onMute();
    this.#wasMute = isMute;
    if (idleMs < bodyIdleMs || !this.isInBody) return;
    const fix = 'Read or cancel every body. For a quiet stream, send a heartbeat or raise limits.bodyIdleMs.';
    this.cut(new HandfastError('TIMEOUT', `The body from ${this.label} stood still for ${bodyIdleMs} ms`, fix));
  }

  protected close(): void {
    this.connection.socket.destroy();
  }
}

export const headersTooLarge = (label: string): HandfastError =>
  new HandfastError(
    'HEADERS_TOO_LARGE',
    `${label} answered with too many bytes of headers`,
    'Send fewer, or raise limits.headerBytes.',
  );
