import type { Attempt } from './attempt.ts';

/** More than one message is kept for another attempt only up to this size. */
const REPLAY_BYTES = 256 * 1024;

/** The request of a call: it waits here for a connection, and stays for as long as it may have to be sent again. */
export class Outbox {
  readonly #isStream: boolean;
  #messages: { framed: Buffer; written: (() => void) | undefined }[] = [];
  #bytes = 0;
  #isHalfClosed = false;
  #attempt: Attempt | undefined;
  canReplay = true;

  constructor(isStream: boolean) {
    this.#isStream = isStream;
  }

  add(framed: Buffer, callback: (() => void) | undefined): void {
    let pending = callback;
    // Every attempt reports the write, and the writer wants to hear once.
    const written =
      callback &&
      (() => {
        const call = pending;
        pending = undefined;
        call?.();
      });
    this.#bytes += framed.length;
    if (this.#attempt && this.#messages.length > 0 && this.#bytes > REPLAY_BYTES) this.commit();
    if (this.canReplay) this.#messages.push({ framed, written });
    this.#attempt?.write(framed, !this.#isStream, written);
  }

  halfClose(): void {
    this.#isHalfClosed = true;
    this.#attempt?.halfClose();
  }

  sendOn(attempt: Attempt | undefined): void {
    this.#attempt = attempt;
    for (const { framed, written } of this.#messages) attempt?.write(framed, !this.#isStream, written);
    if (this.#isHalfClosed) attempt?.halfClose();
  }

  /** There will be no other attempt. */
  commit(): void {
    this.canReplay = false;
    this.#messages = [];
  }
}
