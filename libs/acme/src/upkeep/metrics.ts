import { Counter, Gauge, register } from 'prom-client';
import type { Served } from '../challenges/served.ts';
import type { Entry } from '../state/state.ts';

const GAUGES: [name: string, help: string, read: (entry: Partial<Entry>, standIns: Served[]) => number][] = [
  [
    'handfast_acme_certificate_expiry_timestamp_seconds',
    'When the public certificate ends; 0 while there is none.',
    ({ current }) => (current?.certificate.notAfter ?? 0) / 1000,
  ],
  [
    'handfast_acme_renewal_timestamp_seconds',
    'When the public certificate is due for renewal; 0 while there is none.',
    ({ current }) => (current?.renewal.at ?? 0) / 1000,
  ],
  [
    'handfast_acme_stand_in_expiry_timestamp_seconds',
    'When a certificate of other settings that is being served ends; 0 while there is none.',
    (_, standIns) => (standIns.length > 0 ? Math.min(...standIns.map(({ notAfter }) => notAfter)) / 1000 : 0),
  ],
  [
    'handfast_acme_consecutive_failures',
    'Failed attempts since the last certificate, by any replica.',
    ({ backoff }) => backoff?.failures ?? 0,
  ],
];

/** One certificate's series in prom-client's default registry, labelled with its first name. */
export function acmeMetrics(domain: string) {
  const gauges = GAUGES.map(([name, help, read]) => {
    const gauge =
      (register.getSingleMetric(name) as Gauge | undefined) ?? new Gauge({ name, help, labelNames: ['domain'] });
    return { gauge, read };
  });
  const issued = counter('handfast_acme_issued_total', 'Certificates that this process obtained.', ['domain']);
  const failures = counter('handfast_acme_failures_total', "This process's failures, by error code.", [
    'domain',
    'code',
  ]);
  issued.inc({ domain }, 0);
  return {
    show: (entry: Partial<Entry>, standIns: Served[]) =>
      gauges.forEach(({ gauge, read }) => gauge.set({ domain }, read(entry, standIns))),
    issued: () => issued.inc({ domain }),
    failed: (code: string) => failures.inc({ domain, code }),
    remove: () => gauges.forEach(({ gauge }) => gauge.remove({ domain })),
  };
}

function counter(name: string, help: string, labelNames: string[]): Counter {
  return (register.getSingleMetric(name) as Counter | undefined) ?? new Counter({ name, help, labelNames });
}
