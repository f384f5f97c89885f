import { redisOutage, type Redis } from '@handfast/shop/redis';
import ipaddr from 'ipaddr.js';

const WINDOW_MS = 60_000;
const MAX_KEYS = 200_000;

/** Adds to a total that starts again one minute after its first use. */
export type Counter = (key: string, amount: number) => Promise<{ total: number; secondsLeft: number }>;

export function memoryCounter(clock = () => performance.now()): Counter {
  // All windows are equally long, so the Map's order of insertion is also their order of ending.
  const windows = new Map<string, { total: number; endsAt: number }>();
  return async (key, amount) => {
    const now = clock();
    for (const [oldest, { endsAt }] of windows) {
      if (endsAt > now && windows.size < MAX_KEYS) break;
      windows.delete(oldest);
    }
    const window = windows.get(key) ?? { total: 0, endsAt: now + WINDOW_MS };
    windows.set(key, window);
    window.total += amount;
    return { total: window.total, secondsLeft: toSeconds(window.endsAt - now) };
  };
}

const COUNT = `
  local total = redis.call('INCRBY', KEYS[1], ARGV[1])
  redis.call('PEXPIRE', KEYS[1], ${WINDOW_MS}, 'NX')
  return { total, redis.call('PTTL', KEYS[1]) }`;

/** Totals that all replicas share. Without Redis it rejects: a limit that cannot be checked is not waived. */
export function redisCounter(redis: Redis): Counter {
  return async (key, amount) => {
    const [total, left] = (await redis.eval(COUNT, 1, `rate:v1:${key}`, amount).catch(redisOutage)) as [number, number];
    return { total, secondsLeft: toSeconds(left) };
  };
}

/** One IPv6 customer has a whole /64 to choose addresses from. A socket that has closed has no address. */
export function networkOf(ip: string | undefined): string {
  if (!ip || !ipaddr.isValid(ip)) return 'unknown';
  const address = ipaddr.process(ip);
  return 'parts' in address ? address.toNormalizedString().split(':', 4).join(':') : address.toString();
}

function toSeconds(ms: number): number {
  return Math.max(1, Math.ceil(ms / 1000));
}
