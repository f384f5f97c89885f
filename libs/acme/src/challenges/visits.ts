import type { Socket } from 'node:net';
import { isLoopback } from './addresses.ts';

/** When a request for each name last arrived. It is a hint only: a client can name any host. */
export class Visits {
  readonly #last: Map<string, { any: number; outside: number }>;

  constructor(domains: readonly string[]) {
    this.#last = new Map(domains.map((name) => [name, { any: -Infinity, outside: -Infinity }]));
  }

  note(host: string, { remoteAddress }: Pick<Socket, 'remoteAddress'>): void {
    const last = this.#last.get(host.toLowerCase());
    if (!last || !remoteAddress) return;
    last.any = Date.now();
    if (!isLoopback(remoteAddress)) last.outside = last.any;
  }

  /** A request from this machine, as through a port-forward, counts only if `local`: the name itself is on loopback. */
  cameSince(time: number, name: string, local = false): boolean {
    return (this.#last.get(name)?.[local ? 'any' : 'outside'] ?? -Infinity) >= time;
  }
}
