import { HandfastError } from '@handfast/base';
import { PORT_KINDS, type PortKind, type Service } from '@handfast/topology';
import { type Log, logFault } from '../telemetry/log.ts';

/** The ports that this process is on, which only a restart moves, against those that mesh.yaml gives it now. */
export class OwnPorts {
  readonly #service: () => Service;
  readonly #atStart: Service;
  readonly #replica: number;
  readonly #hasAdmin: boolean;
  readonly #log: Log;
  readonly #open = new Map<PortKind, number>();
  #faults: readonly HandfastError[] = [];

  constructor(service: () => Service, { replica, admin }: { replica: number; admin: boolean }, log: Log) {
    this.#service = service;
    this.#atStart = service();
    this.#replica = replica;
    this.#hasAdmin = admin;
    this.#log = log;
    // The program opens this one by itself.
    const atStart = this.#atStart.public[replica];
    if (atStart) this.#open.set('public', atStart.port);
  }

  get faults(): readonly HandfastError[] {
    return this.#faults;
  }

  opened(kind: PortKind, port: number): void {
    this.#open.set(kind, port);
    this.review();
  }

  review(): void {
    const before = new Set(this.#faults.map(({ problem }) => problem));
    this.#faults = PORT_KINDS.flatMap((kind) => this.#faultOf(kind) ?? []);
    for (const fault of this.#faults) if (!before.has(fault.problem)) logFault(this.#log, 'error', fault);
    if (before.size > 0 && this.#faults.length === 0) this.#log.info({}, 'The ports agree with mesh.yaml again');
  }

  #faultOf(kind: PortKind): HandfastError | undefined {
    const portIn = (service: Service) => service[kind][this.#replica]?.port;
    const [open, atStart, wanted] = [this.#open.get(kind), portIn(this.#atStart), portIn(this.#service())];
    if (wanted === (open ?? atStart)) return undefined;
    // Workers or threads may serve the ports that are not open here, and the one with the admin port speaks for them.
    if (open === undefined && (wanted === undefined || !this.#hasAdmin)) return undefined;

    const { name } = this.#atStart;
    const who = this.#replica === 0 ? `"${name}"` : `replica ${this.#replica} of "${name}"`;
    const given = wanted === undefined ? `no ${kind} port` : `the ${kind} port ${wanted}`;
    const actual =
      open === undefined ? `started with ${atStart ?? 'none'}` : `listens on ${open} until it is restarted`;
    const restart = process.env['KUBERNETES_SERVICE_HOST']
      ? `Restart its pods, as with: kubectl rollout restart deployment/${name}`
      : `Restart ${name}`;
    return new HandfastError(
      'RESTART_NEEDED',
      `mesh.yaml now gives ${who} ${given}, but it ${actual}${open === undefined ? ' and has not been restarted' : ''}`,
      `${restart} (or put services.${name}.${kind} back as it was).`,
    );
  }
}
