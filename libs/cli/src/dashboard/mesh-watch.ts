import type { Topology } from '@handfast/topology';
import type { CertificateFile } from './certificate-files.ts';
import { RootHistory, type Rotation } from './root-history.ts';
import { isRunning, type Replica } from './survey.ts';
import { type Edge, Traffic } from './traffic.ts';

/** Where the dashboard gets its facts: on this machine, or from a cluster. */
export interface Source {
  read(): Promise<Reading>;
  close(): void | Promise<void>;
}

export interface Reading {
  readonly topology: Topology;
  /** Why what is shown is not the latest, or not all. */
  readonly warning: string | undefined;
  readonly replicas: readonly Replica[];
  /** What it means that a service with an admin port has no replica. */
  readonly ifNoReplica: string;
  readonly files: readonly CertificateFile[];
}

/** Everything that the page shows, at one moment. */
export interface Snapshot extends Reading {
  readonly now: number;
  readonly edges: readonly Edge[];
  readonly rotation: Rotation | undefined;
}

const FRESH_MS = 400;

/** Looks at the mesh only when a page asks, and once for all the pages that ask together. */
export class MeshWatch {
  readonly #source: Source;
  readonly #traffic = new Traffic();
  readonly #roots = new RootHistory();
  #latest: Promise<Snapshot> | undefined;
  #freshUntil = 0;

  constructor(source: Source) {
    this.#source = source;
  }

  look(): Promise<Snapshot> {
    if (this.#latest && performance.now() < this.#freshUntil) return this.#latest;
    this.#freshUntil = Infinity;
    return (this.#latest = this.#take().finally(() => (this.#freshUntil = performance.now() + FRESH_MS)));
  }

  async #take(): Promise<Snapshot> {
    const reading = await this.#source.read();
    const running = reading.replicas.filter(isRunning);
    const now = Date.now();
    return {
      ...reading,
      now,
      edges: this.#traffic.edges(reading.topology, running, performance.now()),
      rotation: this.#roots.rotation(running, now),
    };
  }
}
