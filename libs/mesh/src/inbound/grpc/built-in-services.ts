import type { Server, ServiceDefinition, UntypedServiceImplementation } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { lazy } from '@handfast/base';
import type { HealthImplementation } from 'grpc-health-check';

const HEALTH = 'grpc.health.v1.Health';

/** Health, which follows the mesh's readiness, and reflection over it and the definitions that have been given. */
export class BuiltInServices {
  readonly #server: Server;
  readonly #names = new Set(['']);
  #health: { implementation: HealthImplementation; definition: ServiceDefinition } | undefined;
  readonly #definitions = new Set<PackageDefinition>();
  #isReady = false;

  constructor(server: Server) {
    this.#server = server;
  }

  readonly load = lazy(async () => {
    const { HealthImplementation, service } = await import('grpc-health-check');
    this.#health = { implementation: new HealthImplementation(), definition: service };
    this.#health.implementation.addToServer(this.#server);
  });

  /** A program that brings its own health service keeps it. */
  makeRoomFor(paths: readonly string[]): void {
    if (!this.#health || !paths.some((path) => path.startsWith(`/${HEALTH}/`))) return;
    this.#server.removeService(this.#health.definition);
    this.#health = undefined;
  }

  async announce(paths: readonly string[], definitions: PackageDefinition | undefined): Promise<void> {
    for (const path of paths) this.#names.add(path.split('/')[1] ?? '');
    this.setReady(this.#isReady);
    if (!definitions) return;

    this.#definitions.add(definitions);
    const { reflectionOf } = await import('./reflection.ts');
    reflectionOf([...this.#definitions], [...this.#names, HEALTH]).addToServer({
      addService: (service: ServiceDefinition, handlers: UntypedServiceImplementation) => {
        this.#server.removeService(service);
        this.#server.addService(service, handlers);
      },
    });
  }

  setReady(isReady: boolean): void {
    this.#isReady = isReady;
    for (const name of this.#names) this.#health?.implementation.setStatus(name, isReady ? 'SERVING' : 'NOT_SERVING');
  }
}
