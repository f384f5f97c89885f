import { join } from 'node:path';

/** Every key of the shop, and the services whose keyrings hold it. */
export const KEYS = {
  address: { name: 'address', alg: 'A256GCM', holders: ['orders'] },
  receipt: { name: 'receipt', alg: 'PS256', holders: ['orders'] },
  session: { name: 'session', alg: 'HS256', holders: ['gateway', 'orders'] },
  acme: { name: 'acme', alg: 'A256GCM', holders: ['gateway'] },
} as const;

export function keyringPath(data: string, service: string): string {
  return join(data, 'keyrings', `${service}.json`);
}
