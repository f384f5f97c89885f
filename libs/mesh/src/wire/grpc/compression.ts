import { promisify } from 'node:util';
import { deflate, gunzip, gzip, inflate } from 'node:zlib';
import { codeOf, HandfastError, printable } from '@handfast/base';
import { tooLarge } from './frames.ts';

const CODECS = {
  gzip: { compress: promisify(gzip), inflate: promisify(gunzip) },
  deflate: { compress: promisify(deflate), inflate: promisify(inflate) },
};

export type Compression = keyof typeof CODECS;
export const ACCEPTED_ENCODINGS = 'identity,deflate,gzip';

export const isCompression = (name: unknown): name is Compression =>
  typeof name === 'string' && Object.hasOwn(CODECS, name);

export const compress = (message: Buffer, compression: Compression): Promise<Buffer> =>
  CODECS[compression].compress(message);

/** Inflating stops at the limit, so a small message cannot take a great deal of memory. */
export async function decompress(bytes: Buffer, encoding: string, limit: number): Promise<Buffer | HandfastError> {
  const unreadable = (problem: string) => new HandfastError('PROTOCOL_ERROR', problem, 'Have it use gzip, or none.');
  if (!isCompression(encoding)) return unreadable(`The server compressed a message as "${printable(encoding)}"`);
  try {
    return await CODECS[encoding].inflate(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE')
      return tooLarge(`A message inflates past the limit of ${limit} bytes`);
    return unreadable(`The server sent a message that is not valid ${encoding}`);
  }
}
