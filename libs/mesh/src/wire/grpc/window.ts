import { constants, type Http2Session } from 'node:http2';
import { runningTime } from '@handfast/base';

const MIB = 1024 * 1024;
/** How much may be on its way over one connection. */
export const CONNECTION_WINDOW_BYTES = 8 * MIB;
export const USUAL_BYTES = MIB;
/** A message of the default limit needs no second round trip. */
export const WIDE_BYTES = 4 * MIB + 64 * 1024;
const WIDE_FOR_MS = 60_000;
/** Streams that may lie unread are offered about 16 MiB together. The last is HTTP/2's own default. */
const WINDOWS: readonly (readonly [maxStreams: number, bytes: number])[] = [
  [4, WIDE_BYTES],
  [16, USUAL_BYTES],
  [64, MIB / 4],
  [Infinity, 65_535],
];

/**
 * How far a peer may write ahead on each call. Node can set only one window for all of them. It is wide after a large
 * message, and narrows as streams are opened, since those can lie unread, and their writers have to feel that.
 */
export class StreamWindow {
  readonly #session: Http2Session;
  /** A client knows of a stream before the peer can write to it, so it may be wide whenever it has none. */
  readonly #isClient: boolean;
  #bytes: number;
  #streams = 0;
  #wideUntil = -Infinity;

  /** A client's session has to start with `WIDE_BYTES`, and a server's with `USUAL_BYTES`. */
  constructor(session: Http2Session) {
    this.#session = session;
    this.#isClient = session.type === constants.NGHTTP2_SESSION_CLIENT;
    this.#bytes = this.#wanted;
  }

  get hasStreams(): boolean {
    return this.#streams > 0;
  }

  opened(): void {
    this.#streams++;
    this.#wideUntil = -Infinity;
    if (this.#wanted < this.#bytes) this.#ask();
  }

  closed(): void {
    this.#streams--;
  }

  /** Given the first bytes that a call receives, which say how long its message is. */
  readonly onFirstChunk = (chunk: Buffer): void => {
    if (chunk.length < 5 || chunk.readUInt32BE(1) <= USUAL_BYTES) return;
    this.#wideUntil = runningTime() + WIDE_FOR_MS;
    this.tick();
  };

  /** Only narrowing is urgent. So a count that wavers costs few frames, and Node's limit of ten unanswered is not met. */
  tick(): void {
    if (this.#wanted !== this.#bytes && !this.#session.pendingSettingsAck) this.#ask();
  }

  get #wanted(): number {
    const mayBeWide = (this.#isClient && this.#streams === 0) || runningTime() < this.#wideUntil;
    const [, bytes = USUAL_BYTES] = WINDOWS.find(([most]) => this.#streams <= most) ?? [];
    return mayBeWide ? bytes : Math.min(bytes, USUAL_BYTES);
  }

  #ask(): void {
    this.#bytes = this.#wanted;
    if (!this.#session.destroyed) this.#session.settings({ initialWindowSize: this.#bytes });
  }
}
