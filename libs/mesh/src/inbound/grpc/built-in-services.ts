import type { Server } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { lazy } from '@handfast/base';
import type { Health } from './health.ts';

const HEALTH = 'grpc.health.v1.Health';

/** Health, which follows the mesh's readiness, and reflection over it and the definitions that have been given. */
export class BuiltInServices {
  readonly #server: Server;
  readonly #names = new Set(['']);
  #health: Health | undefined;
  readonly #definitions = new Set<PackageDefinition>();
  #isReady = false;

  constructor(server: Server) {
    this.#server = server;
  }

  readonly load = lazy(async () => {
    const health = new (await import('./health.ts')).Health();
    this.#server.addService(health.service, health.handlers);
    this.#definitions.add(health.definitions);
    this.#health = health;
  });

  /** A program that brings its own health service keeps it. */
  makeRoomFor(paths: readonly string[]): void {
    if (!this.#health || !paths.some((path) => path.startsWith(`/${HEALTH}/`))) return;
    this.#server.removeService(this.#health.service);
    this.#health = undefined;
  }

  async announce(paths: readonly string[], definitions: PackageDefinition | undefined): Promise<void> {
    for (const path of paths) this.#names.add(path.split('/')[1] ?? '');
    this.setReady(this.#isReady);
    if (!definitions) return;

    this.#definitions.add(definitions);
    const { reflectionOf } = await import('./reflection.ts');
    const { versions, handlers } = reflectionOf([...this.#definitions], [...this.#names, HEALTH]);
    for (const service of versions) {
      this.#server.removeService(service);
      this.#server.addService(service, handlers);
    }
  }

  setReady(isReady: boolean): void {
    this.#isReady = isReady;
    for (const name of this.#names) this.#health?.set(name, isReady);
  }
}
