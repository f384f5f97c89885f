import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';

type Done = (error?: Error | null) => void;

export interface Carrier {
  write(chunks: Buffer[], done: Done): void;
  /** The program has room for more of the answer. */
  read(): void;
  end(): void;
  abandon(): void;
}

const FROM_THE_CONNECTION = ['remoteAddress', 'remoteFamily', 'remotePort', 'localAddress', 'localPort'] as const;

/**
 * The socket that one request is given. It stands for whichever connection carries that request, so the request can move
 * to another, and nothing that a library does to it reaches the next request.
 */
export class RequestSocket extends Duplex {
  readonly connecting = false;
  readonly pending = false;
  readonly encrypted = true;
  readonly authorized = true;
  bytesRead = 0;
  bytesWritten = 0;
  timeout: number | undefined;
  readonly #carrier: Carrier;
  #connection: TLSSocket | undefined;
  #isCarried = false;
  #hasRef = true;
  #timer: NodeJS.Timeout | undefined;

  static {
    for (const name of FROM_THE_CONNECTION) {
      Object.defineProperty(RequestSocket.prototype, name, {
        get(this: RequestSocket) {
          return this.#connection?.[name];
        },
      });
    }
  }

  constructor(carrier: Carrier) {
    super({ allowHalfOpen: false });
    this.#carrier = carrier;
  }

  get readyState(): TLSSocket['readyState'] {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  carryOn(connection: TLSSocket | undefined): void {
    this.#isCarried = connection !== undefined;
    this.#connection = connection ?? this.#connection;
    if (!this.#hasRef) connection?.unref();
  }

  /** Returns whether there is room for more. */
  deliver(chunk: Buffer): boolean {
    this.bytesRead += chunk.length;
    this.#timer?.refresh();
    return this.push(chunk);
  }

  setTimeout(ms: number, listener?: () => void): this {
    clearTimeout(this.#timer);
    this.timeout = ms;
    this.#timer = ms > 0 && !this.destroyed ? setTimeout(() => this.emit('timeout'), ms).unref() : undefined;
    if (listener && ms > 0) this.once('timeout', listener);
    else if (listener) this.off('timeout', listener);
    return this;
  }

  /** The mesh has set this and the next on every connection. */
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    this.#hasRef = true;
    if (this.#isCarried) this.#connection?.ref();
    return this;
  }

  unref(): this {
    this.#hasRef = false;
    if (this.#isCarried) this.#connection?.unref();
    return this;
  }

  address(): ReturnType<TLSSocket['address']> {
    return this.#connection?.address() ?? {};
  }

  getPeerCertificate(detailed?: boolean): object {
    return this.#connection?.getPeerCertificate(detailed) ?? {};
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  override _read(): void {
    this.#carrier.read();
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const chunks = writes.map(({ chunk }) => chunk);
    for (const { length } of chunks) this.bytesWritten += length;
    this.#timer?.refresh();
    this.#carrier.write(chunks, done);
  }

  override _final(done: Done): void {
    this.#carrier.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#carrier.abandon();
    done(error);
  }
}
