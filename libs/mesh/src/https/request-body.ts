import { isArrayBuffer } from 'node:util/types';

/** A streamed body is kept for another attempt up to this size. */
const REPLAY_BYTES = 256 * 1024;

export interface RequestBody {
  readonly contentType: string | undefined;
  readonly isStream: boolean;
  readonly canReplay: boolean;
  /** What the body's source threw, if it did. */
  readonly failure: { error: unknown } | undefined;
  /** The body from its start, for one attempt. */
  open(): Uint8Array | AsyncIterable<Uint8Array> | null;
  /** No other attempt will be made. */
  discard(): void;
}

export function requestBody(body: RequestInit['body']): RequestBody {
  const whole = (bytes: Uint8Array | null, contentType?: string): RequestBody => ({
    contentType,
    isStream: false,
    canReplay: true,
    failure: undefined,
    open: () => bytes,
    discard() {},
  });
  if (body === undefined || body === null) return whole(null);
  if (typeof body === 'string') return whole(Buffer.from(body), 'text/plain;charset=UTF-8');
  if (body instanceof URLSearchParams)
    return whole(Buffer.from(body.toString()), 'application/x-www-form-urlencoded;charset=UTF-8');
  if (ArrayBuffer.isView(body)) return whole(Buffer.from(body.buffer, body.byteOffset, body.byteLength));
  if (typeof body === 'object' && Symbol.asyncIterator in body) return new StreamedBody(body);
  if (isArrayBuffer(body)) return whole(Buffer.from(body));

  // Response knows how to write the rest: blobs and forms. As a blob, either can be read again.
  const encoded = new Response(body);
  let blob: Blob | Promise<Blob> | undefined = body instanceof Blob ? body : undefined;
  return {
    ...whole(null, encoded.headers.get('content-type') ?? undefined),
    isStream: true,
    async *open() {
      yield* (await (blob ??= encoded.blob())).stream();
    },
  };
}

/** A stream can be read once, so its first chunks are remembered in case the server declines the request. */
class StreamedBody implements RequestBody {
  readonly contentType = undefined;
  readonly isStream = true;
  canReplay = true;
  failure: { error: unknown } | undefined;
  readonly #source: AsyncIterator<Uint8Array>;
  #pulls: Promise<IteratorResult<Uint8Array>>[] = [];
  #attempts = 0;
  #reading = 0;
  #isDiscarded = false;

  constructor(source: AsyncIterable<Uint8Array>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  open(): AsyncIterable<Uint8Array> {
    return this.#chunks(++this.#attempts);
  }

  discard(): void {
    this.#isDiscarded = true;
    if (this.#reading === 0) this.#source.return?.().catch(() => {});
  }

  async *#chunks(attempt: number): AsyncGenerator<Uint8Array> {
    this.#reading++;
    try {
      // An earlier attempt may still be waiting for a chunk. It must take no more once a later one has begun.
      for (let index = 0, bytes = 0; attempt === this.#attempts; index++) {
        if (index === this.#pulls.length && bytes > REPLAY_BYTES) [this.canReplay, this.#pulls] = [false, []];
        const next = await (this.canReplay ? (this.#pulls[index] ??= this.#source.next()) : this.#source.next()).catch(
          (error: unknown) => {
            this.failure = { error };
            throw error;
          },
        );
        if (next.done) return;
        bytes += next.value.length;
        yield next.value;
      }
      throw new Error('a later attempt has the body');
    } finally {
      if (--this.#reading === 0 && this.#isDiscarded) this.discard();
    }
  }
}
