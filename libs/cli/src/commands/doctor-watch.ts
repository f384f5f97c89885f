import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeTime } from '@handfast/base';
import { type DoctorReport, listenAt } from '@handfast/probe';
import { type Address, describeAddress, pathIn } from '@handfast/topology';
import { Counter, Gauge, Registry } from 'prom-client';
import { describeFinding, mark, withDocs } from '../findings.ts';
import { untilInterrupted } from '../probe-arguments.ts';
import { note, print, toJson } from '../terminal.ts';
import { msOf } from './doctor-report.ts';

interface WatchOptions {
  readonly json: boolean | undefined;
  readonly interval: number | undefined;
  readonly metrics: Address | undefined;
}

/** Prints a line for each run, and the findings whenever they change. The exit status is that of the last run. */
export async function keepWatching(
  target: string,
  run: () => Promise<DoctorReport>,
  options: WatchOptions,
): Promise<void> {
  const { json, interval = 10_000, metrics } = options;
  const signal = untilInterrupted();
  const { registry, record } = createMetrics(target);
  const server = metrics && (await serveMetrics(registry, metrics));
  try {
    for (let previous = ''; !signal.aborted;) {
      const report = await run();
      const { ok, findings } = report;
      const [time, codes] = [describeTime(Date.now()), findings.map(({ code }) => code).join(' ')];
      record(report);
      process.exitCode = ok ? 0 : 1;
      print(
        json
          ? toJson({ time, ...withDocs(report) })
          : `${time} ${mark(ok)} ${msOf(report).toFixed(1)} ms ${codes}`.trimEnd(),
      );
      if (!json && codes !== previous) for (const found of findings) print(describeFinding(found));
      previous = codes;
      await sleep(interval, undefined, { signal }).catch(() => {});
    }
  } finally {
    server?.close().closeAllConnections();
  }
}

/** The gauges hold the latest run alone, so addresses that come and go leave no series behind. */
function createMetrics(target: string) {
  const registry = new Registry();
  registry.setDefaultLabels({ target });
  const define = (name: string, help: string, ...labelNames: string[]) => ({
    name: `handfast_doctor_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const runs = new Counter(define('runs_total', 'Runs, by result.', 'result'));
  const gauges = {
    ok: new Gauge(define('ok', 'Whether the latest run found no error.')),
    phases: new Gauge(define('phase_seconds', 'How long each phase took.', 'address', 'phase')),
    findings: new Gauge(define('findings', 'Findings of the latest run.', 'code', 'side', 'severity')),
    expiry: new Gauge(define('expiry_timestamp_seconds', "The earliest end in the server's chain.", 'address')),
  };

  function record({ ok, attempts, findings }: DoctorReport): void {
    for (const gauge of Object.values(gauges)) gauge.reset();
    runs.inc({ result: ok ? 'ok' : 'failed' });
    gauges.ok.set(Number(ok));
    for (const { code, side, severity } of findings) gauges.findings.inc({ code, side, severity });
    for (const { address, phases, tls } of attempts) {
      for (const { name, ms } of phases) gauges.phases.set({ address, phase: name }, ms / 1000);
      const ends = tls?.chain.map(({ notAfter }) => Date.parse(notAfter) / 1000) ?? [];
      if (ends.length > 0) gauges.expiry.set({ address }, Math.min(...ends));
    }
  }
  return { registry, record };
}

async function serveMetrics(registry: Registry, address: Address) {
  const server = createServer({ requestTimeout: 5000, headersTimeout: 5000 }, ({ url = '' }, response) => {
    if (pathIn(url) !== '/metrics') response.writeHead(404).end('Try /metrics.\n');
    else
      void registry
        .metrics()
        .then((text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text));
  });
  server.maxConnections = 64;
  note(`Metrics are at http://${describeAddress(await listenAt(server, address))}/metrics`);
  return server;
}
