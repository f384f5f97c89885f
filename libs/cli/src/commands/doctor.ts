import type { DoctorOptions } from '@handfast/probe';
import type { Address } from '@handfast/topology';
import type { Command } from 'commander';
import { locationsOf } from '../arguments.ts';
import { withDocs } from '../findings.ts';
import { addClientOptions, durationArgument, listenArgument, timeoutOption, withProbe } from '../probe-arguments.ts';
import { print, printJson } from '../terminal.ts';
import { describeReport } from './doctor-report.ts';

interface Flags extends DoctorOptions {
  json?: boolean;
  watch?: boolean;
  interval?: number;
  metrics?: Address;
}

const EXAMPLES = `
Examples:
  handfast doctor orders --as gateway                      every replica of a service
  handfast doctor https://inventory/products --as gateway  one GET, on every replica
  handfast doctor localhost:8443 --ca ca.crt               any TLS endpoint`;

export function doctorCommand(program: Command): void {
  const doctor = program
    .command('doctor')
    .description('say why a connection fails or is slow; exits 1 if it fails')
    .argument('<target>', 'a service, host:port, or a URL: https, grpc, tls, http or tcp')
    .addHelpText('after', EXAMPLES);
  addClientOptions(doctor)
    .option('--alpn <names>', 'the protocols to offer, with commas between', (text) => text.split(','))
    .addOption(timeoutOption('each address'))
    .option('--json')
    .option('--watch', 'repeat until stopped')
    .optionsGroup('With --watch:')
    .option('--interval <duration>', 'the pause between two runs (default: 10s)', durationArgument)
    .option('--metrics <[host:]port>', 'serve the results to Prometheus', listenArgument)
    .action((target: string, { json, watch, interval, metrics, ...flags }: Flags, command: Command) =>
      withProbe(command, async (probe) => {
        if (!watch && (interval ?? metrics)) command.error('error: --interval and --metrics work only with --watch');
        const run = () => probe.doctor(target, { ...flags, ...locationsOf(command) });
        if (watch) {
          const { keepWatching } = await import('./doctor-watch.ts');
          return keepWatching(probe.shownTarget(target), run, { json, interval, metrics });
        }
        const report = await run();
        process.exitCode = report.ok ? 0 : 1;
        if (json) printJson(withDocs(report));
        else print(describeReport(report, flags.as === undefined));
      }),
    );
}
