import { type Decoder, decoded } from './content-coding.ts';

/** A body up to this size is read whether or not anyone wants it, which frees its connection. */
const READ_AHEAD_BYTES = 64 * 1024;

export interface Flow {
  pause(): void;
  resume(): void;
  cancel(): void;
}

const collected = new FinalizationRegistry<ResponseBody>((body) => body.cancel());

/**
 * Collects the chunks of a response. It becomes a stream only if it is not complete by the time it is asked for, and
 * holds on to that stream only while a read is waiting. So one that the program has dropped is collected, and cancelled.
 */
export class ResponseBody {
  readonly #flow: Flow;
  #chunks: Buffer[] = [];
  #bytes = 0;
  #outcome: { error: unknown } | 'complete' | undefined;
  #wake: (() => void) | undefined;
  #controller: WeakRef<ReadableByteStreamController> | undefined;

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  push(chunk: Buffer): void {
    if (this.#outcome || chunk.length === 0) return;
    this.#chunks.push(chunk);
    if ((this.#bytes += chunk.length) > READ_AHEAD_BYTES) this.#flow.pause();
    this.#wake?.();
  }

  end(outcome: { error: unknown } | 'complete'): void {
    if (this.#outcome) return;
    this.#outcome = outcome;
    if (outcome !== 'complete') this.#controller?.deref()?.error(outcome.error);
    this.#wake?.();
  }

  cancel(): void {
    this.#chunks = [];
    this.end('complete');
    this.#flow.cancel();
  }

  take(decoders: readonly Decoder[], signal: AbortSignal | undefined): Uint8Array | ReadableStream<Uint8Array> {
    if (this.#outcome === 'complete' && decoders.length === 0)
      return (this.#chunks.length === 1 && this.#chunks[0]) || Buffer.concat(this.#chunks);
    const chunks = decoders.reduce(decoded, this.#read());
    const stop = () => {
      this.cancel();
      chunks.return(undefined).catch(() => {});
    };
    return new ReadableStream({
      type: 'bytes',
      start: (controller) => {
        this.#controller = new WeakRef(controller);
        // The controller lives as long as any reader, clone or pipe of the stream.
        collected.register(controller, this);
      },
      async pull(controller) {
        try {
          signal?.throwIfAborted();
          const next = await chunks.next();
          // The stream takes over a chunk's memory, which may be shared with others.
          if (!next.done) return controller.enqueue(new Uint8Array(next.value));
          controller.close();
          controller.byobRequest?.respond(0);
        } catch (error) {
          stop();
          throw error;
        }
      },
      cancel: stop,
    });
  }

  async *#read(): AsyncGenerator<Uint8Array> {
    for (;;) {
      if (typeof this.#outcome === 'object') throw this.#outcome.error;
      const chunk = this.#chunks.shift();
      if (chunk) {
        if ((this.#bytes -= chunk.length) <= READ_AHEAD_BYTES) this.#flow.resume();
        yield chunk;
      } else if (this.#outcome) return;
      else {
        await new Promise<void>((resolve) => (this.#wake = resolve));
        this.#wake = undefined;
      }
    }
  }
}
