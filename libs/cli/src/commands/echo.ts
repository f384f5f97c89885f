import { once } from 'node:events';
import type * as Probe from '@handfast/probe';
import { type Address, describeAddress } from '@handfast/topology';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { locationsOf } from '../arguments.ts';
import { describeFinding, withDocs } from '../findings.ts';
import {
  addClientOptions,
  countArgument,
  listenArgument,
  timeoutOption,
  untilInterrupted,
  withProbe,
} from '../probe-arguments.ts';
import { note, print, printJson } from '../terminal.ts';

type ServeFlags = Pick<Probe.EchoOptions, 'as' | 'cert' | 'key' | 'ca'>;

export function echoCommand(program: Command): void {
  const echo = program.command('echo').description('test a path for corruption, truncation and speed');
  echo
    .command('serve')
    .description('return any bytes unchanged, over TCP, TLS or the mesh')
    .argument('[address]', '[host:]port; the host is 127.0.0.1 by default (default: a free port)', listenArgument)
    .option('--cert <file>', 'serve TLS with this certificate and its intermediates')
    .option('--key <file>', 'its key (default: the --cert file)')
    .option('--ca <file>', 'require client certificates from these roots')
    .addOption(new Option('--as <service>', 'join the mesh, and serve its tcp port').conflicts(['cert', 'key', 'ca']))
    .action((address: Address | undefined, flags: ServeFlags, command: Command) =>
      withProbe(command, (probe) => serve(probe, address, flags, command)),
    );

  const send = echo
    .command('send')
    .description('send checked frames to an echo server; exits 1 unless all come back intact')
    .argument('<target>', '[host:]port, tls://host:port, or with --as, a service');
  addClientOptions(send)
    .option('--size <bytes>', 'the payload of each frame, such as 100, 16k or 1m', sizeArgument, 16_384)
    .option('--count <n>', 'how many frames', countArgument, 1000)
    .option('--window <n>', 'frames under way at once; 1 gives the idle round-trip time', countArgument, 16)
    .addOption(timeoutOption('the connection, and then for each frame'))
    .option('--json')
    .action((target: string, { json, ...flags }: Probe.EchoOptions & { json?: boolean }, command: Command) =>
      withProbe(command, async ({ sendEchoes }) => {
        const report = await sendEchoes(target, { ...flags, ...locationsOf(command) });
        process.exitCode = report.ok ? 0 : 1;
        if (json) printJson(withDocs(report));
        else printMeasurement(report, flags.count);
      }),
    );
}

async function serve(
  probe: typeof Probe,
  address: Address | undefined,
  flags: ServeFlags,
  command: Command,
): Promise<void> {
  if (flags.as !== undefined && address) command.error('error: with --as, the address comes from mesh.yaml');
  const signal = untilInterrupted();
  let server: { close(): Promise<void> } | undefined;
  try {
    if (flags.as === undefined) {
      const onRefusal = (reason: string) => note(`! A handshake failed (${reason})`);
      const started = await probe.serveEchoes(address ?? { host: '127.0.0.1', port: 0 }, { ...flags, onRefusal });
      server = started;
      print(
        `Echoing on ${describeAddress(started.address)} over ${flags.ca ? 'mutual TLS' : flags.cert ? 'TLS' : 'TCP'}`,
      );
    } else {
      const { joinMesh } = await import('@handfast/mesh');
      const mesh = await joinMesh(flags.as, locationsOf(command));
      server = mesh;
      await mesh.serveTcp(probe.echo);
      print(`Echoing on the tcp port of ${flags.as} over mutual TLS`);
    }
    if (!signal.aborted) await once(signal, 'abort');
  } finally {
    await server?.close();
  }
}

function printMeasurement(report: Probe.EchoReport, count: number): void {
  const { ok, address, transport, frames, bytes, ms, bytesPerSecond, roundTripMs, findings } = report;
  if (roundTripMs) {
    const times = Object.entries(roundTripMs).map(([name, value]) => `${name} ${value.toFixed(2)}`);
    print(`${ok ? '✓' : '✗'} ${frames} of ${count} frames came back intact from ${address} over ${transport}`);
    print(`  throughput  ${(bytesPerSecond / 1e6).toFixed(2)} MB/s each way (${bytes} bytes in ${ms.toFixed(0)} ms)`);
    print(`  round trip  ${times.join(', ')} ms`);
  }
  for (const found of findings) print(describeFinding(found));
}

function sizeArgument(text: string): number {
  const [, digits, unit = ''] = /^(\d{1,9}) ?([km]?)(?:i?b)?$/.exec(text.toLowerCase()) ?? [];
  if (digits === undefined) throw new InvalidArgumentError('Give a number of bytes, such as 100, 16k or 1m.');
  return Number(digits) * 1024 ** ['', 'k', 'm'].indexOf(unit);
}
