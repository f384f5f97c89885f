import type { Socket } from 'node:net';
import { detached } from '../../call/request-scope.ts';
import { CONNECTION_WINDOW_BYTES } from './window.ts';

interface Handle {
  readonly writeQueueSize?: number;
  readStart?(): number;
  readStop?(): number;
}

const POLL_MS = 5;
/** Where one write has stalled, more are likely to. */
const WATCHED_POLLS = 400;
/** With room for the frames' own headers. A peer that sends more than this and reads nothing is not merely stuck. */
const MAX_READ_BYTES = 1.25 * CONNECTION_WINDOW_BYTES;

/**
 * Many releases of node:http2 read nothing while a write is unfinished. Two such ends that both write more than the
 * kernel holds wait for each other for ever. This reads on, which lets the peer finish its write, and then read ours.
 */
export class WriteStall {
  readonly #socket: Socket;
  #timer: NodeJS.Timeout | undefined;
  #calmPolls = 0;
  /** How much had been written and read when the present stall was found. */
  #stall: { readonly written: number; readonly read: number } | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  tick(): void {
    if (this.#timer || !this.#handle?.writeQueueSize) return;
    this.#calmPolls = 0;
    this.#timer = detached(() => setInterval(() => this.#poll(), POLL_MS).unref());
  }

  get #handle(): Handle | undefined {
    return (this.#socket as { _handle?: Handle | null })._handle ?? undefined;
  }

  #poll(): void {
    const [handle, { bytesRead: read, bytesWritten: written }] = [this.#handle, this.#socket];
    if (handle?.writeQueueSize && this.#stall?.written !== written) {
      [this.#stall, this.#calmPolls] = [{ written, read }, 0];
      handle.readStart?.();
    } else if (handle?.writeQueueSize && this.#stall) {
      if (read - this.#stall.read > MAX_READ_BYTES) handle.readStop?.();
    } else if (!handle || ++this.#calmPolls > WATCHED_POLLS) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
  }
}
