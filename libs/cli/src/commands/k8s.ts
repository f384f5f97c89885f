import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { decodeText, HandfastError, MIB, readSmallFile, shownPath } from '@handfast/base';
import { WORLD_READABLE, writeAtomically, writing } from '@handfast/certs';
import { GENERATED_MARK, generateManifests, isServiceName, type ManifestOptions } from '@handfast/topology';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { siteOf, ttlArgument } from '../arguments.ts';
import { note, print } from '../terminal.ts';
import { k8sInjectCommand } from './k8s-inject.ts';
import { k8sSyncCommand } from './k8s-sync.ts';

/** Nothing in a cluster renews the development CA's certificates, so they have to outlast a long absence. */
const CLUSTER_TTL_MS = 90 * 86_400_000;
const MAX_FILE_BYTES = 64 * MIB;

export function k8sCommand(program: Command): void {
  const k8s = program.command('k8s').description('run the mesh on Kubernetes');
  k8s
    .command('generate')
    .description("derive the cluster's mesh.yaml, Services, NetworkPolicies and cert-manager Certificates")
    .option('--out <folder>', 'where to write them', 'k8s/generated')
    .option('--issuer <name>', 'the cert-manager Issuer, in the same namespace', nameArgument, 'handfast')
    .option('--scraper-namespace <name>', 'the namespace that may reach the admin ports', nameArgument, 'monitoring')
    .addOption(
      new Option('--ttl <duration>', "the life of the development CA's certificates in the cluster")
        .argParser(ttlArgument)
        .default(CLUSTER_TTL_MS, '90d'),
    )
    .option('--check', 'write nothing, and exit 1 if a file is out of date')
    .action((options: ManifestOptions & { out: string; check?: boolean }, command: Command) => {
      const { files, warnings } = generateManifests(siteOf(command).topology, options);
      for (const warning of warnings) note(`! ${warning}`);
      const stale = [...files]
        .map(([name, text]) => ({ path: join(options.out, name), text }))
        .filter(({ path, text }) => generatedTextAt(path) !== text);

      if (stale.length === 0) return print(`✓ ${shownPath(options.out)} is up to date`);
      if (options.check) {
        const problem = `Out of date: ${stale.map(({ path }) => shownPath(path)).join(', ')}`;
        throw new HandfastError('OUT_OF_DATE', problem, 'Run the same command without --check.');
      }
      for (const { path, text } of stale) {
        writing(path, () => mkdirSync(dirname(path), { recursive: true }));
        writeAtomically(path, text, WORLD_READABLE);
        print(`✓ ${shownPath(path)}`);
      }
    });
  k8sInjectCommand(k8s);
  k8sSyncCommand(k8s);
}

function generatedTextAt(path: string): string | undefined {
  if (!existsSync(path)) return undefined;
  const text = decodeText(readSmallFile(path, MAX_FILE_BYTES));
  if (text.startsWith(GENERATED_MARK)) return text;
  const problem = `${shownPath(path)} was not written by this command, so nothing has been changed`;
  throw new HandfastError('FILE_EXISTS', problem, 'Move it away, or choose another folder with --out.');
}

function nameArgument(text: string): string {
  if (isServiceName(text)) return text;
  throw new InvalidArgumentError('Use up to 63 lower-case letters, digits and inner hyphens.');
}
