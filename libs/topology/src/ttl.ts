import { parseDuration } from '@handfast/base';

export const DEFAULT_TTL = 86_400_000;
export const TTL_RULE = 'Give a number and a unit (s, m, h or d) between 1s and 36500d, such as 24h.';

/** The life of a certificate, in milliseconds. */
export function parseTtl(text: string): number | undefined {
  const ttl = parseDuration(text);
  return ttl !== undefined && ttl >= 1000 && ttl <= 36_500 * DEFAULT_TTL ? ttl : undefined;
}
