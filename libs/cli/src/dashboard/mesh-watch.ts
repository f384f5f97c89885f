import { attempt, HandfastError } from '@handfast/base';
import { loadTopology, type Locations, type Topology } from '@handfast/topology';
import { type CertificateFile, certificateFiles } from './certificate-files.ts';
import { RootHistory, type Rotation } from './root-history.ts';
import { isRunning, type Replica, Survey } from './survey.ts';
import { type Edge, Traffic } from './traffic.ts';

/** Everything that the page shows, at one moment. */
export interface Snapshot {
  readonly now: number;
  readonly topology: Topology;
  /** Why the latest mesh.yaml is not the one shown. */
  readonly fault: HandfastError | undefined;
  readonly replicas: readonly Replica[];
  readonly files: readonly CertificateFile[];
  readonly edges: readonly Edge[];
  readonly rotation: Rotation | undefined;
}

const FRESH_MS = 400;

/** Looks at the mesh only when a page asks, and once for all the pages that ask together. */
export class MeshWatch {
  readonly #locations: Locations;
  readonly #survey = new Survey();
  readonly #traffic = new Traffic();
  readonly #roots = new RootHistory();
  #topology: Topology;
  #latest: Promise<Snapshot> | undefined;
  #freshUntil = 0;

  constructor(locations: Locations) {
    this.#locations = locations;
    this.#topology = loadTopology(locations.config);
  }

  look(): Promise<Snapshot> {
    if (this.#latest && performance.now() < this.#freshUntil) return this.#latest;
    this.#freshUntil = Infinity;
    return (this.#latest = this.#take().finally(() => (this.#freshUntil = performance.now() + FRESH_MS)));
  }

  close(): Promise<void> {
    return this.#survey.close();
  }

  async #take(): Promise<Snapshot> {
    const loaded = attempt(() => loadTopology(this.#locations.config));
    const fault = loaded instanceof HandfastError ? loaded : undefined;
    if (!(loaded instanceof HandfastError)) this.#topology = loaded;
    const topology = this.#topology;
    const replicas = await this.#survey.ask([...topology.services.values()]);
    const running = replicas.filter(isRunning);
    const now = Date.now();
    return {
      now,
      topology,
      fault,
      replicas,
      files: certificateFiles(topology, this.#locations.certs, new Set(running.map(({ service }) => service))),
      edges: this.#traffic.edges(topology, running, performance.now()),
      rotation: this.#roots.rotation(running, now),
    };
  }
}
