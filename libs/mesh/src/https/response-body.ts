/** A body up to this size is read whether or not anyone wants it, which frees its connection. */
const READ_AHEAD_BYTES = 64 * 1024;

export interface Flow {
  pause(): void;
  resume(): void;
  cancel(): void;
}

/** Collects the chunks of a response. It becomes a stream only if it is not complete by the time it is asked for. */
export class ResponseBody {
  readonly #flow: Flow;
  #chunks: Buffer[] = [];
  #bytes = 0;
  #outcome: { error: unknown } | 'complete' | undefined;
  #stream: ReadableStreamDefaultController<Uint8Array> | undefined;

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  push(chunk: Buffer): void {
    if (this.#outcome) return;
    if (this.#stream) this.#stream.enqueue(new Uint8Array(chunk));
    else this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if ((this.#stream ? (this.#stream.desiredSize ?? 0) : READ_AHEAD_BYTES - this.#bytes) < 0) this.#flow.pause();
  }

  end(outcome: { error: unknown } | 'complete'): void {
    if (this.#outcome) return;
    this.#outcome = outcome;
    this.#tell();
  }

  take(): Uint8Array | ReadableStream<Uint8Array> {
    if (this.#outcome === 'complete') return Buffer.concat(this.#chunks);
    return new ReadableStream<Uint8Array>(
      {
        start: (stream) => {
          this.#stream = stream;
          for (const chunk of this.#chunks.splice(0)) stream.enqueue(new Uint8Array(chunk));
          this.#tell();
        },
        pull: () => this.#flow.resume(),
        cancel: () => {
          this.#outcome ??= 'complete';
          this.#flow.cancel();
        },
      },
      new ByteLengthQueuingStrategy({ highWaterMark: READ_AHEAD_BYTES }),
    );
  }

  #tell(): void {
    if (this.#outcome === 'complete') this.#stream?.close();
    else if (this.#outcome) this.#stream?.error(this.#outcome.error);
  }
}
