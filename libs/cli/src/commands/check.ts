import { describeDuration } from '@handfast/base';
import type { CheckOptions, CheckReport, Permission } from '@handfast/probe';
import type { Topology } from '@handfast/topology';
import { type Command, Option } from 'commander';
import { locationsOf, siteOf } from '../arguments.ts';
import { describeElsewhere, describeFinding, mark, withDocs } from '../findings.ts';
import { lookAtCluster, topologyOfCluster } from '../pods/cluster-watch.ts';
import { podsAsJson, printPods } from '../pods/pod-table.ts';
import { timeoutOption, withProbe } from '../probe-arguments.ts';
import { print, printJson, printTable } from '../terminal.ts';

interface Flags extends CheckOptions {
  json?: boolean;
  context?: string;
}

const EXAMPLES = `
Examples:
  handfast check
  handfast check --context staging
  handfast check gateway inventory GET /products
  handfast check gateway orders shop.v1.Orders/PlaceOrder`;

const STATES = {
  connects: ['✓', 'connects'],
  inferred: ['✓', 'server verified, admission inferred'],
  fails: ['✗', 'fails'],
  untried: ['-', 'not tried'],
} as const;

export function checkCommand(program: Command): void {
  program
    .command('check')
    .description('examine the whole mesh, or say whether one call is allowed; exits 1 on a fault or a "no"')
    .argument('[caller]', 'a service or a SPIFFE ID')
    .argument('[service]')
    .argument('[call...]', 'package.Service/Method, METHOD /path, or tcp')
    .option('--as <service>', 'only the identity and the calls of this service')
    .option('--offline', 'read the files, and connect to nothing')
    .addOption(
      new Option('--context <name>', "examine every pod in this kubectl context, by the cluster's mesh.yaml").conflicts(
        ['as', 'offline', 'timeout'],
      ),
    )
    .addOption(timeoutOption('each address'))
    .option('--json')
    .addHelpText('after', EXAMPLES)
    .action((_caller, _service, _call, { json, context, ...flags }: Flags, command: Command) =>
      withProbe(command, async (probe) => {
        const [caller, service, ...call] = command.args;
        if (caller === undefined && context !== undefined) return checkPods(context, siteOf(command).topology, json);
        if (caller === undefined) {
          const report = await probe.check({ ...flags, ...locationsOf(command) });
          process.exitCode = report.ok ? 0 : 1;
          return json ? printJson(withDocs(report)) : printReport(report);
        }
        if (service === undefined || call.length === 0)
          command.error(
            'error: name a caller, a service and a call, as in: handfast check gateway inventory GET /products',
          );
        const local = siteOf(command).topology;
        const topology = context === undefined ? local : await topologyOfCluster(context, local);
        const permission = probe.mayCall(topology, caller, service, call.join(' '));
        process.exitCode = permission.allowed ? 0 : 1;
        return json ? printJson(withDocs(permission)) : printPermission(caller, permission);
      }),
    );
}

async function checkPods(context: string, local: Topology, json: boolean | undefined): Promise<void> {
  const { checkCluster } = await import('../pods/cluster-check.ts');
  const look = await lookAtCluster(context, local);
  const now = Date.now();
  const report = checkCluster(look, now);
  process.exitCode = report.ok ? 0 : 1;
  if (json) return printJson(withDocs({ ...report, pods: podsAsJson(look.pods, now) }));
  printPods(look.pods, report.findings, now);
  print('');
  printReport({ ...report, identities: [] }, 'not in use now');
}

function printReport({ ok, identities, elsewhere, edges, findings }: CheckReport, ifUntried = 'not tried'): void {
  const life = (notAfter?: string) =>
    notAfter ? `${describeDuration(Date.parse(notAfter) - Date.now())} left` : 'unusable';
  printSection(
    'Identities',
    identities.map((each) => [`  ${mark(each.ok)} ${each.service}`, each.id, life(each.notAfter)]),
  );
  if (elsewhere.length > 0) print(`${describeElsewhere(elsewhere)}\n`);
  printSection(
    'Edges',
    edges.map(({ caller, service, protocol, state, addresses, code }) => [
      `  ${STATES[state][0]} ${caller} → ${service}`,
      protocol,
      [
        state === 'untried' ? ifUntried : STATES[state][1],
        code && `[${code}]`,
        addresses > 1 && `(${addresses} addresses)`,
      ]
        .filter(Boolean)
        .join(' '),
    ]),
  );
  for (const found of findings) print(`${describeFinding(found, false)}\n`);

  const untried = edges.filter(({ state }) => state === 'untried').length;
  const caveat = untried > 0 ? `, but ${untried} of ${edges.length} edges were not tried` : '';
  print(ok ? `✓ No fault was found${caveat}` : '✗ The mesh has faults');
}

function printSection(title: string, rows: string[][]): void {
  if (rows.length === 0) return;
  print(title);
  printTable(rows);
  print('');
}

function printPermission(caller: string, { service, call, rule, findings }: Permission): void {
  if (rule !== undefined) print(`✓ ${caller} may call ${call} on ${service}, by the rule "${rule}"`);
  for (const found of findings) print(describeFinding(found, false));
}
