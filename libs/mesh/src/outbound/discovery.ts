import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { attempt, codeOf, HandfastError } from '@handfast/base';
import { noPort, type Service, serviceNamed } from '@handfast/topology';
import type { Member } from '../member/member.ts';
import type { Protocol } from '../telemetry/refusals.ts';
import type { Target } from './dial.ts';

const REFRESH_MS = 5000;
/** When no replica answers, the name is looked up sooner, but never more often than this. */
const URGENT_REFRESH_MS = 1000;

interface Name {
  addresses: readonly string[];
  fault: HandfastError | undefined;
  askedAt: number;
  answer: Promise<void> | undefined;
}

/** Finds the replicas of a service: the addresses in mesh.yaml, and all those behind each DNS name. */
export class Discovery {
  readonly #member: Pick<Member, 'topology'>;
  readonly #service: string;
  readonly #protocol: Protocol;
  readonly #onAnswer: () => void;
  #names = new Map<string, Name>();

  constructor(member: Pick<Member, 'topology'>, service: string, protocol: Protocol, onAnswer: () => void) {
    this.#member = member;
    this.#service = service;
    this.#protocol = protocol;
    this.#onAnswer = onAnswer;
  }

  /** Looks up the names that are due. Only calls bring this on, so an idle client sends no queries. */
  refresh(isUrgent: boolean): void {
    const now = performance.now();
    const hosts = this.#member.topology.services.get(this.#service)?.[this.#protocol].map(({ host }) => host) ?? [];
    const fresh = (): Name => ({ addresses: [], fault: undefined, askedAt: -Infinity, answer: undefined });
    this.#names = new Map(hosts.filter((host) => !isIP(host)).map((host) => [host, this.#names.get(host) ?? fresh()]));
    for (const [host, name] of this.#names) {
      if (name.answer || now - name.askedAt < (isUrgent ? URGENT_REFRESH_MS : REFRESH_MS)) continue;
      name.askedAt = now;
      name.answer = this.#resolve(host, name);
    }
  }

  /** The lookups under way. */
  get pending(): Promise<void>[] {
    return [...this.#names.values()].flatMap(({ answer }) => (answer ? [answer] : []));
  }

  /** The replicas known now, or why there are none. */
  targets(): Target[] | HandfastError {
    const service = attempt(() => dialled(this.#member, this.#service, this.#protocol));
    if (service instanceof HandfastError) return service;
    const targets = service[this.#protocol].flatMap(({ host, port }) => {
      const ips = isIP(host) ? [host] : (this.#names.get(host)?.addresses ?? []);
      return ips.map((ip) => ({ service: service.name, id: service.id, protocol: this.#protocol, host, ip, port }));
    });
    const fault = [...this.#names.values()].find((name) => name.fault)?.fault;
    return targets.length === 0 && fault ? fault : targets;
  }

  async #resolve(host: string, name: Name): Promise<void> {
    try {
      name.addresses = (await lookup(host, { all: true })).map(({ address }) => address);
      name.fault = undefined;
    } catch (error) {
      // The last addresses stay: DNS may be down while the replicas are up.
      const problem = `${host}, the address of ${this.#service}, does not resolve (${codeOf(error)})`;
      name.fault = new HandfastError(
        'DNS_NOT_FOUND',
        problem,
        'Check the name in mesh.yaml. In Kubernetes, it resolves only while a pod is ready.',
      );
    }
    name.answer = undefined;
    this.#onAnswer();
  }
}

/** The service, if mesh.yaml has it and gives it a port of this kind. */
export function dialled({ topology }: Pick<Member, 'topology'>, name: string, protocol: Protocol): Service {
  const service = serviceNamed(topology, name);
  if (service[protocol].length === 0) throw noPort(service, protocol);
  return service;
}

export const keyOf = ({ id, ip, port }: Target): string => `${id} ${ip} ${port}`;
