import { once } from 'node:events';
import type { ScanOptions, ScanResult } from '@handfast/probe';
import { type Command, Option } from 'commander';
import { countArgument, timeoutOption, withProbe } from '../probe-arguments.ts';
import { note, toJson } from '../terminal.ts';
import { sectionOn } from '../troubleshooting.ts';

const FLUSH_MS = 50;
const MAX_LOOKUP_THREADS = 256;
const ERASE_LINE = '\r\u001b[K';

export function scanCommand(program: Command): void {
  program
    .command('scan')
    .description('report the TLS version of many hosts; exits 1 if any fails')
    .argument('[host...]', 'host[:port] or a URL; port 443 by default (default: one a line from standard input)')
    .addOption(new Option('--insecure', "read only each server's first reply, and verify nothing").conflicts('ca'))
    .option('--ca <file>', "the roots to trust (default: Node's)")
    .option('--min-version <version>', 'fail the hosts whose best version is older, such as 1.2')
    .option('--concurrency <n>', 'how many hosts to try at once', countArgument, 30)
    .addOption(timeoutOption('each host'))
    .option('--json', 'an object a line')
    .action(
      (
        hosts: string[],
        { json, ...options }: ScanOptions & { json?: boolean; concurrency: number },
        command: Command,
      ) => {
        // Lookups may use half of libuv's threads, of which there are four unless this is set before their first use.
        process.env['UV_THREADPOOL_SIZE'] ??= String(
          Math.min(Math.max(2 * options.concurrency, 4), MAX_LOOKUP_THREADS),
        );
        return withProbe(command, async ({ scan, linesOf }) => {
          const results = scan(hosts.length > 0 ? hosts : linesOf(process.stdin), options);
          if (hosts.length === 0 && process.stdin.isTTY) note('Type one host a line, and end with Ctrl-D.');
          const { done, failed } = await printResults(results, json ? asJson : asText);
          if (hosts.length === 0) process.stdin.destroy();
          if (done === 0) command.error('error: there are no hosts to scan');
          if (failed.size > 0 && !json) note([...failed].map((code) => `See ${sectionOn(code)}`).join('\n'));
          process.exitCode = failed.size > 0 ? 1 : 0;
        });
      },
    );
}

type Format = (result: ScanResult) => { readonly found: string; readonly failure: string | undefined };

const asText: Format = ({ target, version, fault }) => ({
  found: `${version}\t${target}`,
  failure: fault && `✗ ${fault.message.includes(target) ? '' : `${target}: `}${fault.message}  [${fault.code}]`,
});

const asJson: Format = (result) => {
  const line = toJson({ ...result, fault: result.fault && { ...result.fault, docs: sectionOn(result.fault.code) } });
  return { found: line, failure: result.fault && line };
};

/** Results are written in batches, since a write costs about as much as scanning a host nearby. */
async function printResults(results: AsyncIterable<ScanResult>, format: Format) {
  const { stdout, stderr } = process;
  const failed = new Set<string>();
  let [done, failures, found, faults] = [0, 0, '', ''];
  let timer: NodeJS.Timeout | undefined;
  let isReaderGone = false;
  stdout.once('error', () => (isReaderGone = true));

  function flush(isLast = false): void {
    clearTimeout(timer);
    timer = undefined;
    if (stderr.isTTY) stderr.write(ERASE_LINE);
    if (found) stdout.write(found);
    if (faults) stderr.write(faults);
    if (stderr.isTTY) stderr.write(`${done} scanned, ${failures} failed${isLast ? '\n' : ''}`);
    [found, faults] = ['', ''];
  }

  for await (const result of results) {
    const { version, fault } = result;
    const lines = format(result);
    done++;
    // A host that is merely too old has still been measured.
    if (version && (!fault || fault.code === 'PROTOCOL_VERSION')) found += `${lines.found}\n`;
    if (fault) {
      failures++;
      failed.add(fault.code);
      faults += `${lines.failure}\n`;
    }
    timer ??= setTimeout(flush, FLUSH_MS);
    for (const stream of [stdout, stderr]) if (stream.writableNeedDrain) await once(stream, 'drain').catch(() => {});
    if (isReaderGone) break;
  }
  flush(true);
  return { done, failed };
}
