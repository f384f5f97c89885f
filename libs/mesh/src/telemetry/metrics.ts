import { strayLinesLost } from '@handfast/base';
import { Counter, register, Registry } from 'prom-client';
import { CallTally } from './call-tally.ts';

/** What one mesh counts. Every label takes its values from mesh.yaml or from this code, and none from a peer. */
export class Metrics {
  readonly registry = new Registry();
  readonly inbound = new CallTally('handfast', 'Inbound calls', ['protocol', 'caller', 'rule']);
  readonly outbound = new CallTally('handfast_outbound', 'Outbound calls', ['protocol', 'callee']);

  readonly refusals = new Counter({
    name: 'handfast_refusals_total',
    help: 'Connections and calls that were refused or cut, by reason.',
    labelNames: ['protocol', 'direction', 'code'],
    registers: [this.registry],
  });

  readonly handshakeFailures = new Counter({
    name: 'handfast_handshake_failures_total',
    help: 'Connections that ended before they were admitted, by reason.',
    labelNames: ['protocol', 'direction', 'code'],
    registers: [this.registry],
  });

  readonly ejections = new Counter({
    name: 'handfast_outbound_ejections_total',
    help: 'Times that a replica was taken out, by reason.',
    labelNames: ['protocol', 'callee', 'reason'],
    registers: [this.registry],
  });

  readonly reloads = new Counter({
    name: 'handfast_reloads_total',
    help: 'Updates of the identity and of mesh.yaml that were taken (ok) or not (failed).',
    labelNames: ['source', 'result'],
    registers: [this.registry],
  });

  readonly logLinesLost: Counter = new Counter({
    name: 'handfast_log_lines_lost_total',
    help: 'Log lines that could not be written.',
    registers: [this.registry],
    collect: () => {
      this.logLinesLost.inc(strayLinesLost() - this.#straysCounted);
      this.#straysCounted = strayLinesLost();
    },
  });

  #straysCounted = 0;

  constructor() {
    // Prometheus cannot see the step that brings a series into being.
    for (const source of ['identity', 'config'])
      for (const result of ['ok', 'failed']) this.reloads.inc({ source, result }, 0);
  }

  /** These metrics, and whatever the program has put in prom-client's default registry. */
  async text(): Promise<string> {
    const registered = await Promise.all([this.registry.metrics(), register.metrics()]);
    const texts = [this.inbound.text(), this.outbound.text(), ...registered].map((text) => text.trim());
    return `${texts.filter((text) => text !== '').join('\n\n')}\n`;
  }
}
