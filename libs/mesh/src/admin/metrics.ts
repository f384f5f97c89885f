import { Counter, Gauge, Histogram, register, Registry } from 'prom-client';
import type { Protocol } from '../refusals.ts';

/** One mesh's metrics. Every label takes its values from mesh.yaml or from this code, and none from a peer. */
export class Metrics {
  readonly #registry = new Registry();

  readonly #calls = new Counter({
    name: 'handfast_calls_total',
    help: 'Inbound calls, by caller, by the rule that allowed them, and by how they ended.',
    labelNames: ['protocol', 'caller', 'rule', 'result'],
    registers: [this.#registry],
  });

  readonly #seconds = new Histogram({
    name: 'handfast_call_duration_seconds',
    help: 'How long inbound calls took.',
    labelNames: ['protocol', 'caller', 'rule'],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15],
    registers: [this.#registry],
  });

  readonly refusals = new Counter({
    name: 'handfast_refusals_total',
    help: 'Connections and calls that were refused or cut, by reason.',
    labelNames: ['protocol', 'direction', 'code'],
    registers: [this.#registry],
  });

  readonly reloads = new Counter({
    name: 'handfast_reloads_total',
    help: 'Updates of the identity and of mesh.yaml that were taken (ok) or not (failed).',
    labelNames: ['source', 'result'],
    registers: [this.#registry],
  });

  readonly connections = new Gauge({
    name: 'handfast_connections',
    help: 'Open connections.',
    labelNames: ['protocol', 'direction'],
    registers: [this.#registry],
  });

  readonly expiry = new Gauge({
    name: 'handfast_certificate_expiry_timestamp_seconds',
    help: 'When the identity in use expires: the earliest end in its chain.',
    registers: [this.#registry],
  });

  readonly ready = new Gauge({
    name: 'handfast_ready',
    help: '1 while /readyz answers 200.',
    registers: [this.#registry],
  });

  countCall(protocol: Protocol, caller: string, rule: string, result: string, ms: number | undefined): void {
    this.#calls.inc({ protocol, caller, rule, result });
    if (ms !== undefined) this.#seconds.observe({ protocol, caller, rule }, ms / 1000);
  }

  /** These metrics, and whatever the program has put in prom-client's default registry. */
  async text(): Promise<string> {
    const texts = await Promise.all([this.#registry.metrics(), register.metrics()]);
    return `${texts
      .map((text) => text.trim())
      .filter((text) => text !== '')
      .join('\n\n')}\n`;
  }
}
