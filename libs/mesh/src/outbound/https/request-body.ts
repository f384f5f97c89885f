import { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { HandfastError } from '@handfast/base';
import { multipartOf } from './multipart.ts';

/** A streamed body is kept for another attempt up to this size. */
export const REPLAY_BYTES = 256 * 1024;

export interface RequestBody {
  readonly contentType: string | undefined;
  /** In bytes, where that is known beforehand. */
  readonly length: number | undefined;
  readonly canReplay: boolean;
  /** Whether it can be read only once, and so cannot follow a redirect. */
  readonly isStream: boolean;
  /** What the body's source threw, if it did. */
  readonly failure: { error: unknown } | undefined;
  /** The body from its start, for one attempt. */
  open(): Uint8Array | AsyncIterable<Uint8Array> | null;
  /** Lets go of a stream, since no other attempt will be made. */
  discard(reason: unknown): void;
}

export function requestBody(body: unknown): RequestBody {
  if (body === undefined || body === null) return whole(null);
  // Bytes are copied, since the program may use its buffer again as soon as `fetch` has returned.
  if (ArrayBuffer.isView(body))
    return whole(Buffer.copyBytesFrom(new Uint8Array(body.buffer, body.byteOffset, body.byteLength)));
  if (isAnyArrayBuffer(body)) return whole(Buffer.copyBytesFrom(new Uint8Array(body)));

  // By name and not by class, since packages such as undici have forms and blobs of their own.
  const kind: unknown = typeof body === 'object' && Reflect.get(body, Symbol.toStringTag);
  if (kind === 'Blob' || kind === 'File') return inParts([body as Blob], (body as Blob).type || undefined);
  if (kind === 'FormData') {
    const { parts, contentType } = multipartOf(body as FormData);
    return inParts(parts, contentType);
  }
  if (typeof body === 'object' && Symbol.asyncIterator in body)
    return new StreamedBody(body as AsyncIterable<Uint8Array>);
  const type = kind === 'URLSearchParams' ? 'application/x-www-form-urlencoded' : 'text/plain';
  return whole(Buffer.from(String(body as string)), `${type};charset=UTF-8`);
}

function whole(bytes: Uint8Array | null, contentType?: string): RequestBody {
  const length = bytes?.length ?? 0;
  return { contentType, length, canReplay: true, isStream: false, failure: undefined, open: () => bytes, discard() {} };
}

/** A blob can be read again, so none of it is held. */
function inParts(parts: readonly (Uint8Array | Blob)[], contentType: string | undefined): RequestBody {
  const length = parts.reduce((sum, part) => sum + (ArrayBuffer.isView(part) ? part.length : part.size), 0);
  const body = {
    ...whole(null, contentType),
    length: Number.isInteger(length) ? length : undefined,
    async *open() {
      try {
        for (const part of parts) yield* ArrayBuffer.isView(part) ? [part] : part.stream();
      } catch (error) {
        body.failure = { error };
        throw error;
      }
    },
  };
  return body;
}

/** A stream can be read once, so its first chunks are remembered in case the server declines the request. */
class StreamedBody implements RequestBody {
  readonly contentType = undefined;
  readonly length = undefined;
  readonly isStream = true;
  canReplay = true;
  failure: { error: unknown } | undefined;
  readonly #source: Source;
  #pulls: Promise<IteratorResult<Uint8Array, unknown>>[] = [];
  #attempts = 0;

  constructor(source: AsyncIterable<Uint8Array>) {
    this.#source = sourceOf(source);
  }

  open(): AsyncIterable<Uint8Array> {
    return this.#chunks(++this.#attempts);
  }

  discard(reason: unknown): void {
    this.#attempts++;
    this.#source.cancel(reason)?.catch(() => {});
  }

  async *#chunks(attempt: number): AsyncGenerator<Uint8Array> {
    // An earlier attempt may still be waiting for a chunk. It must take no more once a later one has begun.
    for (let index = 0, bytes = 0; attempt === this.#attempts; index++) {
      if (index === this.#pulls.length && bytes > REPLAY_BYTES) [this.canReplay, this.#pulls] = [false, []];
      const next = await (this.canReplay ? (this.#pulls[index] ??= this.#pull()) : this.#pull());
      // A source that has been cancelled seems to end, and half a body must not pass for the whole.
      if (attempt !== this.#attempts) break;
      if (next.done) return;
      bytes += next.value.length;
      yield next.value;
    }
    throw new Error('this attempt is over');
  }

  async #pull(): Promise<IteratorResult<Uint8Array, unknown>> {
    try {
      const next = await this.#source.next();
      // The chunk may be sent again later, and a source may fill one buffer again and again.
      return next.done ? next : { value: Buffer.from(next.value) };
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }
}

interface Source {
  next(): Promise<IteratorResult<Uint8Array, unknown>>;
  cancel(reason: unknown): Promise<unknown> | undefined;
}

function sourceOf(source: AsyncIterable<Uint8Array>): Source {
  const stream = source as Partial<ReadableStream<Uint8Array>>;
  if (stream.locked || Readable.isDisturbed(source as Readable))
    throw new HandfastError(
      'INVALID_ARGUMENT',
      'The body has been read already',
      'Make a new stream for each request.',
    );
  // An iterator would wait for the read that is under way before it cancelled.
  const reader = stream.getReader?.();
  if (reader)
    return { next: () => reader.read() as ReturnType<Source['next']>, cancel: (reason) => reader.cancel(reason) };
  // Its iterator throws the error too, but listens only from the first read, which waits for a connection.
  if (source instanceof Readable) source.on('error', () => {});
  const iterator = source[Symbol.asyncIterator]();
  return { next: () => iterator.next(), cancel: async () => iterator.return?.() };
}
