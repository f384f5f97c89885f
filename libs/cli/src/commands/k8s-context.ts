import { printable } from '@handfast/base';
import { CLUSTER_DEFAULTS, clusterFleet, type Fleet, type Pods, rollOut, type Site } from '@handfast/certs';
import { type Locations, serviceNamed } from '@handfast/topology';
import { type Command, Option } from 'commander';
import { locationsOf, siteOf, waitArgument } from '../arguments.ts';
import { note, print } from '../terminal.ts';

interface ContextOptions {
  context?: string;
  timeout?: number;
  skip?: string[];
}

export const contextOption = (): Option =>
  new Option('--context <name>', 'also update the Secrets in this kubectl context, and wait for its pods');

export function withContextOptions(command: Command): Command {
  return command
    .addOption(contextOption())
    .optionsGroup('With --context:')
    .option('--skip <service...>', 'do not wait for these services')
    .option(
      '--timeout <duration>',
      `how long to wait for a pod (default: ${CLUSTER_DEFAULTS.timeout / 60_000}m)`,
      waitArgument,
    );
}

export function fleetIn(context: string, locations: Locations): Promise<Fleet & Pods> {
  return clusterFleet(locations, context, (secret) => print(`✓ Secret ${secret} in ${printable(context)}`));
}

/**
 * Makes a change in the folder of identities. With `--context` it checks the cluster first, and afterwards carries the
 * change there and waits for the pods of the named services, or of all.
 */
export async function changeIdentities(
  command: Command,
  names: readonly string[],
  change: (site: Site, isInCluster: boolean) => Promise<void>,
): Promise<void> {
  const options = command.opts<ContextOptions>();
  const { context, timeout = CLUSTER_DEFAULTS.timeout } = options;
  const stray = (['skip', 'timeout'] as const).find((flag) => options[flag] !== undefined);
  if (stray && context === undefined) command.error(`error: --${stray} works only with --context`);
  const site = siteOf(command);
  if (context === undefined) return change(site, false);

  const skipped = skippedIn(command)?.map((name) => serviceNamed(site.topology, name).name);
  const fleet = await fleetIn(context, locationsOf(command));
  await change(site, true);
  const awaited = (names.length > 0 ? names : [...site.topology.services.keys()]).filter(
    (name) => !skipped?.includes(name),
  );
  printConfirmed(
    command,
    await rollOut(site, fleet, { names: awaited, timeout, onNote: (text) => note(`    ${text}`) }),
  );
}

export const skippedIn = (command: Command): string[] | undefined =>
  command.opts<ContextOptions>().skip?.flatMap((names) => names.split(','));

export function printConfirmed(command: Command, unasked: readonly string[]): void {
  const skipped = skippedIn(command);
  const { context = '' } = command.opts<ContextOptions>();
  const unseen = unasked.length > 0 ? `, except perhaps ${unasked.join(', ')}, which could not be asked` : '';
  print(
    `✓ ${printable(context)} is up to date${unseen}${skipped ? `, without waiting for ${skipped.join(', ')}` : ''}`,
  );
}
