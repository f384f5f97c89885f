import type { Writable } from 'node:stream';
import type { User } from '@handfast/shop';
import type { WebSocket } from 'ws';
import type { ChatError } from './frames.ts';

const MAX_UNSENT_BYTES = 1024 * 1024;

/** One client's connection to one room. */
export class Member {
  readonly websocket: WebSocket;
  /** The socket under the WebSocket. Rooms write ready-made frames to it. */
  readonly socket: Writable;
  readonly user: User;
  /** The position of the last message that it was sent. Unset until a newcomer has been given a place to start. */
  cursor: string | undefined;
  #answered = true;

  constructor(websocket: WebSocket, socket: Writable, user: User, cursor: string | undefined) {
    this.websocket = websocket;
    this.socket = socket;
    this.user = user;
    this.cursor = cursor;
    websocket.on('pong', () => (this.#answered = true));
    websocket.on('ping', () => this.#dropIfNotReading());
  }

  get open(): boolean {
    return this.websocket.readyState === this.websocket.OPEN;
  }

  tell(error: ChatError): void {
    if (this.open) this.websocket.send(JSON.stringify({ error }));
    this.#dropIfNotReading();
  }

  /** Drops a client that did not answer the last beat, and ends a session whose token has run out. */
  beat(now: number): void {
    if (!this.#answered) return this.websocket.terminate();
    this.#answered = false;
    if (this.checkToken(now)) this.websocket.ping();
  }

  /** Whether it may still post and read. If not, it is asked to close, which a client is free to ignore. */
  checkToken(now: number): boolean {
    if (now < this.user.expiresAt) return true;
    this.websocket.close(4401, 'The token has expired.');
    return false;
  }

  // Errors and pongs are the only writes that do not wait for the client, so only they can pile up.
  #dropIfNotReading(): void {
    if (this.websocket.bufferedAmount > MAX_UNSENT_BYTES) this.websocket.terminate();
  }
}
