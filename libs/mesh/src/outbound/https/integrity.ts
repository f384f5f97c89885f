import { createHash } from 'node:crypto';
import { HandfastError } from '@handfast/base';

/** The option `integrity`, by the Subresource Integrity standard: one hash of the strongest kind given has to match. */
export async function checkIntegrity(response: Response, integrity: string, service: string): Promise<void> {
  const hashes = [...integrity.matchAll(/(?<!\S)sha(256|384|512)-([^\s?]*)/gi)];
  const bits = hashes.reduce((most, [, each]) => Math.max(most, Number(each)), 0);
  if (bits === 0) return;
  const digest = createHash(`sha${bits}`)
    .update(new Uint8Array(await response.clone().arrayBuffer()))
    .digest();
  if (hashes.some(([, each, hash = '']) => Number(each) === bits && digest.equals(Buffer.from(hash, 'base64')))) return;
  const problem = `The body from ${service} does not have the SHA-${bits} hash in the option integrity`;
  throw new HandfastError('INTEGRITY_MISMATCH', problem, 'Check the hash, and what that service serves.');
}
