import type { Http2Session } from 'node:http2';

const KIB = 1024;
/** How much may be on its way over one connection. */
export const CONNECTION_WINDOW_BYTES = 8 * KIB * KIB;
/** A message of the default limit needs no second round trip. The least is HTTP/2's own default. */
export const [WIDEST_BYTES, NARROWEST_BYTES] = [4 * KIB * KIB + 64 * KIB, 64 * KIB - 1];
const STEP = 4;

/**
 * How far a peer may write ahead on each stream. A single message is read as it comes, so only streams of them can lie
 * unread, and the more of those are open, the less each gets: together they are offered about 16 MiB.
 */
export class StreamWindow {
  readonly #session: Http2Session;
  #bytes = WIDEST_BYTES;
  #streams = 0;
  #isAsking = false;

  /** The session has to start with `WIDEST_BYTES`. */
  constructor(session: Http2Session) {
    this.#session = session;
  }

  opened(): void {
    if (windowFor(++this.#streams) < this.#bytes) this.#ask(windowFor(this.#streams));
  }

  closed(): void {
    this.#streams--;
  }

  /** Widening waits for this, so that a count which wavers costs few frames. */
  tick(): void {
    if (!this.#isAsking && windowFor(this.#streams) > this.#bytes) this.#ask(windowFor(this.#streams));
  }

  #ask(bytes: number): void {
    if (this.#session.destroyed) return;
    [this.#bytes, this.#isAsking] = [bytes, true];
    this.#session.settings({ initialWindowSize: bytes }, () => (this.#isAsking = this.#session.pendingSettingsAck));
  }
}

function windowFor(streams: number): number {
  let bytes = WIDEST_BYTES;
  for (let fits = STEP; streams > fits && bytes > NARROWEST_BYTES; fits *= STEP) bytes /= STEP;
  return bytes < 2 * NARROWEST_BYTES ? NARROWEST_BYTES : bytes;
}
