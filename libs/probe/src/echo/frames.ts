// A frame is three big-endian 32-bit numbers and a payload: the payload's length, the frame's number, and a CRC-32 of
// the payload followed by those two numbers.
import { crc32 } from 'node:zlib';

export const HEADER_BYTES = 12;
const CRC_AT = 8;

/** `payloadCrc` is the CRC-32 of the payload alone, which a sender of equal payloads computes once. */
export function frameHeader(length: number, number: number, payloadCrc: number): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32BE(length, 0);
  header.writeUInt32BE(number, 4);
  header.writeUInt32BE(crc32(header.subarray(0, CRC_AT), payloadCrc), CRC_AT);
  return header;
}

/** Checks frames as their bytes pass, keeping only a header. It knows what was sent, so it trusts no length. */
export class FrameChecker {
  /** How many frames have come back intact. */
  whole = 0;
  /** How many bytes of the next one have come. */
  partial = 0;
  readonly #length: number;
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #crc = 0;

  constructor(length: number) {
    this.#length = length;
  }

  /** Says what is wrong with the current frame, if anything is. After that, the checker is of no more use. */
  take(chunk: Buffer): string | undefined {
    const frameBytes = HEADER_BYTES + this.#length;
    for (let at = 0; at < chunk.length;) {
      const isInHeader = this.partial < HEADER_BYTES;
      const part = chunk.subarray(at, at + (isInHeader ? HEADER_BYTES : frameBytes) - this.partial);
      if (isInHeader) this.#header.set(part, this.partial);
      else this.#crc = crc32(part, this.#crc);
      at += part.length;
      this.partial += part.length;

      const damage =
        this.partial === HEADER_BYTES ? this.#checkHeader() : this.partial === frameBytes ? this.#finish() : undefined;
      if (damage) return damage;
    }
    return undefined;
  }

  #checkHeader(): string | undefined {
    const [length, number] = [this.#header.readUInt32BE(0), this.#header.readUInt32BE(4)];
    if (length !== this.#length) return `its length reads ${length}, not ${this.#length}`;
    return number === this.whole ? undefined : `frame ${number + 1} came in its place`;
  }

  #finish(): string | undefined {
    if (crc32(this.#header.subarray(0, CRC_AT), this.#crc) !== this.#header.readUInt32BE(CRC_AT))
      return 'its CRC-32 is wrong';
    [this.whole, this.partial, this.#crc] = [this.whole + 1, 0, 0];
    return undefined;
  }
}
