import { HandfastError } from '@handfast/base';

const HEADER_BYTES = 5;

export interface Frame {
  readonly bytes: Buffer;
  readonly isCompressed: boolean;
}

/** A message as gRPC puts it on the wire: a byte for compression, four for the length, and the bytes. */
export function frame(message: Uint8Array, isCompressed = false): Buffer {
  const framed = Buffer.allocUnsafe(HEADER_BYTES + message.length);
  framed[0] = Number(isCompressed);
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, HEADER_BYTES);
  return framed;
}

export const tooLarge = (problem: string): HandfastError =>
  new HandfastError(
    'MESSAGE_TOO_LARGE',
    problem,
    'Send it as a stream of smaller ones, or raise limits.messageBytes at both ends.',
  );

export const overLimit = (bytes: number, limit: number): HandfastError =>
  tooLarge(`A message has ${bytes} bytes, and the limit is ${limit}`);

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
  read(chunk: Buffer, messages: Frame[]): HandfastError | undefined {
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    if (this.#held < this.#needed) return undefined;

    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (this.#needed = HEADER_BYTES; rest.length >= HEADER_BYTES; this.#needed = HEADER_BYTES) {
      const length = rest.readUInt32BE(1);
      if (length > this.#limit) return overLimit(length, this.#limit);
      this.#needed = HEADER_BYTES + length;
      if (rest.length < this.#needed) break;
      messages.push({ bytes: rest.subarray(HEADER_BYTES, this.#needed), isCompressed: rest[0] !== 0 });
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#held = rest.length;
    return undefined;
  }
}
