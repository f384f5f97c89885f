import { connect, isIP, type LookupFunction, type Socket, type TcpNetConnectOpts } from 'node:net';
import { type ConnectionOptions, connect as connectTls, type TLSSocket } from 'node:tls';
import { runningTime, Timer } from '@handfast/base';
import { Ending } from './ending.ts';

export interface Dial {
  readonly host: string;
  readonly port: number;
  readonly timeout: number;
  readonly lookup?: LookupFunction | undefined;
}

/** One connection with one deadline. It remembers what ended it, so that no step can miss that or wait beyond it. */
export class Link {
  readonly dial: Dial;
  readonly #raw: Socket;
  readonly #timer: Timer;
  readonly #ended: Promise<Ending>;
  readonly #dueAt: number;
  #socket: Socket;
  #end: (ending: Ending) => void = () => {};

  constructor(dial: Dial) {
    this.dial = dial;
    this.#ended = new Promise((resolve) => (this.#end = resolve));
    this.#timer = new Timer(dial.timeout, () => this.#end(Ending.deadline(dial.timeout)));
    this.#dueAt = runningTime() + dial.timeout;
    this.#raw = this.#socket = this.#watch(connect({ ...dialOptions(dial), noDelay: true }));
  }

  /** The TLS socket, once there is one. */
  get socket(): Socket {
    return this.#socket;
  }

  get msLeft(): number {
    return Math.max(0, this.#dueAt - runningTime());
  }

  secure(options: ConnectionOptions): TLSSocket {
    // The raw socket's close would come before the alert that explains it.
    this.#raw.removeListener('close', this.#onClose);
    const socket = this.#watch(connectTls({ ...options, socket: this.#raw }));
    this.#socket = socket;
    return socket;
  }

  /** Whatever `start` gives first, unless the connection ends before that. */
  until<T>(start: (give: (value: T) => void) => void): Promise<T | Ending> {
    return Promise.race([new Promise<T>(start), this.#ended]);
  }

  /** For an error that a protocol above the socket found. */
  fail(error: unknown): void {
    this.#end(Ending.of(error));
  }

  /** From here on, the caller keeps the time. */
  liftDeadline(): void {
    this.#timer.clear();
  }

  close(): void {
    this.#timer.clear();
    this.#socket.destroy();
    this.#raw.destroy();
  }

  readonly #onClose = () => this.#end(Ending.CLOSE);

  #watch<S extends Socket>(socket: S): S {
    return socket.on('error', (error) => this.fail(error)).on('close', this.#onClose);
  }
}

export function dialOptions({ host, port, timeout, lookup }: Dial): TcpNetConnectOpts {
  // Left alone, Node gives each address of a name 250 ms, which a distant host cannot meet.
  return { host, port, lookup, autoSelectFamilyAttemptTimeout: Math.max(10, Math.ceil(timeout / 3)) };
}

/** Server Name Indication carries no address and no final dot. */
export function serverNameOf(host: string): string | undefined {
  return isIP(host) ? undefined : host.replace(/\.$/, '');
}
