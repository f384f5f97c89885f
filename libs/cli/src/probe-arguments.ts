import { codeOf, HandfastError, parseDuration } from '@handfast/base';
import type * as Probe from '@handfast/probe';
import { type Address, parseAddress } from '@handfast/topology';
import { type Command, InvalidArgumentError, Option } from 'commander';

/** Loads the probes, which no other command needs, and treats a question that makes no sense as wrong usage. */
export async function withProbe(command: Command, work: (probe: typeof Probe) => Promise<void> | void): Promise<void> {
  const probe = await import('@handfast/probe');
  try {
    await work(probe);
  } catch (error) {
    if (error instanceof HandfastError && probe.USAGE_CODES.has(error.code)) command.error(`error: ${error.message}`);
    throw error;
  }
}

/** The flags that say who a client is and whom it trusts. */
export function addClientOptions(command: Command): Command {
  return command
    .addOption(
      new Option(
        '--as <service>',
        'call with the identity of this service (default, without the CA: one that is here)',
      ).conflicts(['cert', 'key', 'crl']),
    )
    .option('--cert <file>', 'a client certificate, with its intermediates')
    .option('--key <file>', 'its key (default: the --cert file)')
    .option('--ca <file>', "the roots to trust (default: the mesh's for a service, else Node's)")
    .option('--crl <file>', 'revocation lists (default: the ca.crl beside a ca.crt)')
    .option('--expect <spiffe-id>', 'verify the server by this ID, and not by its name')
    .option('--servername <name>', "ask for and verify this name (default: the target's host)");
}

export function timeoutOption(what: string): Option {
  return new Option('--timeout <duration>', `how long to wait for ${what} (default: 5s)`).argParser(durationArgument);
}

export function durationArgument(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined || ms < 1 || ms > 86_400_000)
    throw new InvalidArgumentError('Give a number and a unit, from 1ms to 1d, such as 500ms or 5s.');
  return ms;
}

export function countArgument(text: string): number {
  if (!/^\d{1,10}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

export function listenArgument(text: string): Address {
  const isAnyPort = /(^|:)0$/.test(text);
  const address = parseAddress(isAnyPort ? text.replace(/0$/, '1') : text);
  if (!address)
    throw new InvalidArgumentError('Give a port, which is on 127.0.0.1, or host:port. Port 0 takes a free one.');
  return isAnyPort ? { ...address, port: 0 } : address;
}

/** Aborted by Ctrl-C or SIGTERM, or when a reader such as `head` has left. A full disk may have room again. */
export function untilInterrupted(): AbortSignal {
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());
  process.stdout.on('error', (error) => {
    if (process.stdout.isTTY || ['EPIPE', 'ECONNRESET'].includes(codeOf(error))) stop.abort();
  });
  return stop.signal;
}
