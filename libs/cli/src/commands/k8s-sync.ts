import { attempt, describeDuration, HandfastError, printable, shownPath } from '@handfast/base';
import { CLUSTER_DEFAULTS, openCluster, syncPods, type SyncReport } from '@handfast/certs';
import {
  generateManifests,
  isServiceName,
  kubernetesNamespace,
  loadTopology,
  parseTopology,
  type Topology,
} from '@handfast/topology';
import { type Command, InvalidArgumentError } from 'commander';
import { locationsOf, waitArgument } from '../arguments.ts';
import { note, print, printJson } from '../terminal.ts';
import { skippedIn } from './k8s-context.ts';

interface SyncOptions {
  context: string;
  namespace?: string;
  timeout?: number;
  json?: boolean;
}

const MARKS = { confirmed: '✓', behind: '✗', failed: '✗', unconfirmable: '?' };

export function k8sSyncCommand(k8s: Command): void {
  k8s
    .command('sync')
    .description('make the pods load what the cluster holds now, and wait until all have')
    .requiredOption('--context <name>', 'the kubectl context')
    .option('--namespace <name>', "the mesh's namespace (default: `namespace` in mesh.yaml)", namespaceArgument)
    .option('--skip <service...>', 'do not wait for these services')
    .option(
      '--timeout <duration>',
      `how long to wait for a pod (default: ${CLUSTER_DEFAULTS.timeout / 60_000}m)`,
      waitArgument,
    )
    .option('--json', 'print JSON')
    .action(async (options: SyncOptions, command: Command) => {
      const { context, timeout = CLUSTER_DEFAULTS.timeout } = options;
      const skip = skippedIn(command) ?? [];
      const { config } = locationsOf(command);
      const local = attempt(() => loadTopology(config));
      const namespace = options.namespace ?? namespaceOf(local);

      let configDigests: string[] = [];
      const report = await syncPods(await openCluster(context, namespace), {
        timeout,
        skip,
        onNote: (text) => note(`    ${text}`),
        onHoldings(held) {
          configDigests = held.map(({ digest }) => digest);
          if (!(local instanceof HandfastError) && !held.some((each) => comesFrom(local, each)))
            note(`! The cluster's mesh.yaml differs from ${shownPath(config)}. To change it, generate and apply.`);
        },
      });

      const fault = faultIn(report, `${namespace} in ${printable(context)}`, timeout);
      if (options.json) printJson({ ok: !fault, context, namespace, configDigests, skipped: skip, ...report });
      else printReport(report);
      if (fault) throw fault;
      const skipped = skip.length > 0 ? `, without waiting for ${skip.join(', ')}` : '';
      const unseen = report.uncheckedIdentities.length > 0 ? ', as far as it was compared' : '';
      if (!options.json) print(`✓ ${printable(context)} is up to date${unseen}${skipped}`);
    });
}

function namespaceOf(local: Topology | HandfastError): string {
  if (!(local instanceof HandfastError)) return kubernetesNamespace(local);
  if (local.code !== 'FILE_NOT_FOUND') throw local;
  throw new HandfastError(local.code, local.problem, 'Point HANDFAST_CONFIG at your mesh.yaml, or give --namespace.');
}

/** The local file may be the cluster's own, or the one that `k8s generate` made it from. */
function comesFrom(local: Topology, held: Topology): boolean {
  if (local.digest === held.digest) return true;
  const generated = attempt(() => {
    const { files } = generateManifests(local, { issuer: '', scraperNamespace: '', ttl: held.ttl });
    return parseTopology(files.get('mesh/mesh.yaml') ?? '', 'mesh.yaml');
  });
  return !(generated instanceof HandfastError) && generated.digest === held.digest;
}

function printReport({ pods, uncheckedIdentities }: SyncReport): void {
  for (const each of pods)
    print(`${MARKS[each.state]} ${each.service} (pod ${each.pod})${'why' in each ? `: ${each.why}` : ''}`);
  if (uncheckedIdentities.length > 0)
    note(
      `! The certificates of ${uncheckedIdentities.join(', ')} were not compared. That takes the right to list their Certificates or, without cert-manager, to get their Secrets.`,
    );
}

function faultIn({ pods }: SyncReport, place: string, timeout: number): HandfastError | undefined {
  if (pods.length === 0) {
    const fix = 'Check the context and the namespace, and that the pods have been given a node.';
    return new HandfastError('NOT_CONFIRMED', `No pod was found to ask in the namespace ${place}`, fix);
  }
  const open = pods.filter((each) => each.state !== 'confirmed');
  const named = (some: typeof open) =>
    some.map(({ service, pod, why }) => `${service} (pod ${pod}): ${why}`).join('; ');
  const failed = open.filter(({ state }) => state === 'failed');
  if (failed.length > 0) {
    const fixes = new Set(failed.map(({ fault }) => fault?.fix ?? 'Restart or delete the pod.'));
    return new HandfastError(failed[0]?.fault?.code ?? 'NOT_CONFIRMED', named(failed), [...fixes].join('\n  '));
  }
  if (open.length === 0) return undefined;
  const skip = `To go on without them, add: --skip ${[...new Set(open.map(({ service }) => service))].join(' ')}`;
  return open.some(({ state }) => state === 'behind')
    ? new HandfastError(
        'NOT_CONFIRMED',
        `After ${describeDuration(timeout)} these have not confirmed: ${named(open)}`,
        `Mend or delete them, and run this again. ${skip}`,
      )
    : new HandfastError(
        'NOT_CONFIRMED',
        `These cannot confirm: ${named(open)}`,
        `A pod needs this release, an admin port, and mesh.yaml from a ConfigMap. ${skip}`,
      );
}

function namespaceArgument(text: string): string {
  if (isServiceName(text)) return text;
  throw new InvalidArgumentError('Use up to 63 lower-case letters, digits and inner hyphens.');
}
