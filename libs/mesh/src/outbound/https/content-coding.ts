import { pipeline, Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { HandfastError } from '@handfast/base';

/** Each coding multiplies what a few bytes can become. */
const MAX_CODINGS = 5;

/** As lenient as the standard `fetch` about a body whose last block is missing. */
const ZLIB = { flush: zlib.constants.Z_SYNC_FLUSH, finishFlush: zlib.constants.Z_SYNC_FLUSH };
const BROTLI = { flush: zlib.constants.BROTLI_OPERATION_FLUSH, finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH };
const { createZstdDecompress } = zlib as { createZstdDecompress?: () => Transform };

export type Decoder = (firstByte: number) => Transform;

const DECODERS = new Map<string, Decoder | undefined>([
  ['gzip', () => zlib.createGunzip(ZLIB)],
  ['x-gzip', () => zlib.createGunzip(ZLIB)],
  // Some servers leave out zlib's header, whose low bits are 8.
  ['deflate', (firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate(ZLIB) : zlib.createInflateRaw(ZLIB))],
  ['br', () => zlib.createBrotliDecompress(BROTLI)],
  ['zstd', createZstdDecompress && (() => createZstdDecompress())],
]);

/** What undoes a Content-Encoding, in order. If one coding is unknown, the body is left as it came. */
export function decodersFor(header: string | string[] | undefined, service: string): Decoder[] {
  if (header === undefined) return [];
  const codings = String(header).toLowerCase().split(',');
  if (codings.length > MAX_CODINGS) {
    const problem = `${service} answered with ${codings.length} content codings, and the limit is ${MAX_CODINGS}`;
    throw new HandfastError('PROTOCOL_ERROR', problem, 'Have it compress once.');
  }
  const decoders = codings.map((coding) => DECODERS.get(coding.trim())).toReversed();
  return decoders.every((decoder) => decoder !== undefined) ? decoders : [];
}

export async function* decoded(source: AsyncGenerator<Uint8Array>, decoder: Decoder): AsyncGenerator<Uint8Array> {
  const first = await source.next();
  if (first.done) return;
  const transform = decoder(first.value[0] ?? 0);
  transform.write(first.value);
  // A failure of either stream is thrown by the last.
  yield* pipeline(Readable.from(source, { highWaterMark: 1 }), transform, () => {});
}
