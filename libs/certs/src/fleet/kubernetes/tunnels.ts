import { codeOf, HandfastError } from '@handfast/base';
import { type AdminPage, whyNoPage } from '../admin-page.ts';
import { Backoff } from './backoff.ts';
import type { Cluster } from './kubectl.ts';
import { keyOf, type Pod } from './pod-list.ts';
import { Tunnel } from './tunnel.ts';

export const MAX_TUNNELS = 32;
const RETRY_MS = [500, 8000] as const;

/** A tunnel for each pod that is being asked. One that fails is opened again, but ever less often. */
export class Tunnels {
  readonly #cluster: Cluster;
  /** By pod and port. The one that was used last comes last. */
  readonly #open = new Map<string, Tunnel>();
  readonly #failures = new Map<string, string>();
  readonly #retries = new Backoff(...RETRY_MS);
  #isClosed = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** The page from one of these ports, or why there is none. It throws only if the account is refused. */
  async fetch(pod: Pod, ports: readonly number[], path: string): Promise<AdminPage | string> {
    const isOpen = (port: number) => Number(this.#open.has(`${keyOf(pod)}:${port}`));
    let why;
    for (const port of [...new Set(ports)].sort((one, other) => isOpen(other) - isOpen(one))) {
      const page = await this.#fetchFrom(pod, port, path);
      if (typeof page !== 'string') return page;
      why ??= page;
    }
    return why ?? 'it has no admin port';
  }

  /** Lets go of every pod but these. */
  keepOnly(pods: readonly Pod[]): void {
    const kept = new Set(pods.map(keyOf));
    for (const key of [...this.#open.keys(), ...this.#failures.keys()]) {
      if (kept.has(key.replace(/:\d+$/, ''))) continue;
      this.#drop(key);
      this.#forgive(key);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.keepOnly([]);
  }

  async #fetchFrom(pod: Pod, port: number, path: string): Promise<AdminPage | string> {
    const key = `${keyOf(pod)}:${port}`;
    if (this.#open.get(key)?.isClosed) this.#drop(key);
    if (this.#isClosed) return 'the tunnel closed';
    const failure = this.#failures.get(key);
    if (failure !== undefined && !this.#retries.isDue(key)) return failure;
    if (!this.#open.has(key) && !this.#makeRoom()) return `all ${MAX_TUNNELS} tunnels are in use`;

    const tunnel = this.#open.get(key) ?? new Tunnel(this.#cluster, pod.metadata.name, port);
    this.#open.delete(key);
    this.#open.set(key, tunnel);
    try {
      const page = await tunnel.fetch(path);
      this.#forgive(key);
      return page;
    } catch (error) {
      if (this.#open.get(key) === tunnel) this.#drop(key);
      if (codeOf(error) === 'KUBE_REFUSED') throw error;
      const why = reasonOf(error, port);
      this.#failures.set(key, why);
      this.#retries.tried(key);
      return why;
    }
  }

  #makeRoom(): boolean {
    if (this.#open.size < MAX_TUNNELS) return true;
    const [idle] = [...this.#open].find(([, { users }]) => users === 0) ?? [];
    if (idle !== undefined) this.#drop(idle);
    return idle !== undefined;
  }

  #drop(key: string): void {
    this.#open.get(key)?.close();
    this.#open.delete(key);
  }

  #forgive(key: string): void {
    this.#failures.delete(key);
    this.#retries.forget(key);
  }
}

function reasonOf(error: unknown, port: number): string {
  if (error instanceof HandfastError) return error.problem;
  // kubectl hangs up when nothing listens in the pod, and when it loses the cluster.
  return /^(ECONNRESET|ECONNREFUSED|EPIPE)$/.test(codeOf(error))
    ? `the tunnel to its port ${port} closed`
    : whyNoPage(error);
}
