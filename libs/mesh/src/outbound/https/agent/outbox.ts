import type { Socket } from 'node:net';
import { REPLAY_BYTES } from '../request-body.ts';

interface Write {
  readonly chunks: readonly Buffer[];
  readonly done: () => void;
  isSent: boolean;
}

/**
 * What follows a request's head. The first bytes are copied for another attempt. A write that goes past them is not
 * reported as done until the server's receipt has come, so an upload of any size can be sent again if it is declined.
 */
export class Outbox {
  /** How many have been written to it. */
  bytes = 0;
  #kept: Buffer[] | undefined = [];
  #write: Write | undefined;
  #socket: Socket | undefined;
  #awaitsReceipt = false;
  #isClosed = false;

  get canReplay(): boolean {
    return this.#kept !== undefined;
  }

  get awaitsReceipt(): boolean {
    return this.#awaitsReceipt;
  }

  /** Takes one write at a time. */
  add(chunks: readonly Buffer[], done: () => void): void {
    if (this.#isClosed) return done();
    for (const { length } of chunks) this.bytes += length;
    this.#write = { chunks, done, isSent: false };
    this.#send([]);
  }

  /** Sends the request from its start. */
  sendOn(socket: Socket, head: string, awaitsReceipt: boolean): void {
    [this.#socket, this.#awaitsReceipt] = [socket, awaitsReceipt];
    this.#send([head, ...(this.#kept ?? [])]);
  }

  /** The attempt has failed. */
  hold(): void {
    this.#socket = undefined;
  }

  /** The server has started the request. */
  onReceipt(): void {
    this.#awaitsReceipt = false;
    this.#release();
  }

  /** The answer has begun, so no other attempt will be made. */
  commit(): void {
    this.#kept = undefined;
    this.onReceipt();
  }

  /** What is written from now on is dropped. */
  close(): void {
    const write = this.#write;
    [this.#isClosed, this.#kept, this.#write, this.#socket] = [true, undefined, undefined, undefined];
    write?.done();
  }

  /** Sends the write that is under way, if there is one, after `pieces`. A string is Latin-1. */
  #send(pieces: (string | Buffer)[]): void {
    const [socket, write] = [this.#socket, this.#write];
    if (!socket) return;
    if (write) {
      write.isSent = false;
      // Node ends a request with an empty chunk, and a head that goes alone is cheaper to write.
      for (const chunk of write.chunks) if (chunk.length > 0 || pieces.length === 0) pieces.push(chunk);
    }
    // A write that fails ends the connection, and the exchange hears of that.
    const sent = (error?: Error | null) => {
      if (error || !write || socket !== this.#socket) return;
      write.isSent = true;
      this.#release();
    };
    if (pieces.length > 1) socket.cork();
    pieces.forEach((piece, at) => socket.write(piece, 'latin1', at === pieces.length - 1 ? sent : undefined));
    if (pieces.length > 1) socket.uncork();
  }

  #release(): void {
    const write = this.#write;
    const fits = this.bytes <= REPLAY_BYTES;
    if (!write?.isSent || (!fits && this.#awaitsReceipt)) return;
    if (!fits) this.#kept = undefined;
    else if (this.bytes > 0) this.#kept?.push(Buffer.concat(write.chunks));
    this.#write = undefined;
    write.done();
  }
}
