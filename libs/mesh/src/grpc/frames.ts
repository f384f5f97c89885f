import { HandfastError } from '@handfast/identity';

const HEADER_BYTES = 5;

/** A message as gRPC puts it on the wire: a byte for compression, four for the length, and the bytes. */
export function frame(message: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  framed[0] = 0;
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, HEADER_BYTES);
  return framed;
}

export function tooLarge(bytes: number, limit: number): HandfastError {
  const fix = 'Send it as a stream of smaller ones, or raise limits.messageBytes at both ends.';
  return new HandfastError('MESSAGE_TOO_LARGE', `A message has ${bytes} bytes, and the limit is ${limit}`, fix);
}

/** Finds the messages in a stream of chunks. It refuses a large one by its header, before holding any of it. */
export class FrameReader {
  readonly #limit: number;
  #chunks: Buffer[] = [];
  #held = 0;
  #needed = HEADER_BYTES;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get isMidMessage(): boolean {
    return this.#held > 0;
  }

  /** Adds each message that this chunk completes to `messages`. */
  read(chunk: Buffer, messages: Buffer[]): HandfastError | undefined {
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    if (this.#held < this.#needed) return undefined;

    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (this.#needed = HEADER_BYTES; rest.length >= HEADER_BYTES; this.#needed = HEADER_BYTES) {
      const length = rest.readUInt32BE(1);
      if (rest[0] !== 0)
        return new HandfastError(
          'PROTOCOL_ERROR',
          'The server compressed a message without being asked to',
          'Turn that off there.',
        );
      if (length > this.#limit) return tooLarge(length, this.#limit);
      this.#needed = HEADER_BYTES + length;
      if (rest.length < this.#needed) break;
      messages.push(rest.subarray(HEADER_BYTES, this.#needed));
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#held = rest.length;
    return undefined;
  }
}
