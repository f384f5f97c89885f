import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, HandfastError, messageOf } from '@handfast/base';
import { type Cluster, openCluster } from '@handfast/certs';
import { kubernetesNamespace, loadTopology } from '@handfast/topology';
import { Command } from 'commander';
import { placeOrder } from './first-order.ts';
import { putShopSecrets } from './shop-secrets.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const OVERLAY = 'k8s/overlays/kind';
const CONFIG = 'k8s/generated/mesh/mesh.yaml';
// As in the overlay.
const [NAME, IMAGE, PORT] = ['handfast', 'handfast-shop:dev', 30_443];
const CONTEXT = `kind-${NAME}`;
const REACH_THE_CLUSTER = ['init', 'issue', 'rotate', 'revoke', 'status'];

process.chdir(ROOT);
const program = new Command('npm run kind --')
  .description(`Runs the shop on a kind cluster, and touches no context but ${CONTEXT}`)
  .option('--state <folder>', "the cluster's own CA, keyrings and passwords", '.kind')
  .enablePositionalOptions()
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2));
const state = () => program.opts<{ state: string }>().state;
const publicRoot = () => join(state(), 'certs/gateway.public/ca.crt');

program
  .command('up', { isDefault: true })
  .description('create the cluster, deploy the shop and place an order; safe to repeat')
  .action(async () => {
    const clusters = run('kind', ['get', 'clusters'], 'pipe').split(/\r?\n/);
    if (clusters.includes(NAME)) run('kind', ['export', 'kubeconfig', '--name', NAME]);
    else run('kind', ['create', 'cluster', '--config', `${OVERLAY}/cluster.yaml`, '--wait', '5m']);
    console.error(`kind has made ${CONTEXT} the current context of kubectl.`);
    run('docker', ['build', '--tag', IMAGE, '.']);
    run('kind', ['load', 'docker-image', IMAGE, '--name', NAME]);

    const { context, namespace } = await makeSecrets();
    const kubectl = [`--context=${context}`, `--namespace=${namespace}`];
    const running = run('kubectl', [...kubectl, 'get', 'deployments', '--output=name'], 'pipe');
    run('kubectl', [...kubectl, 'apply', '-k', OVERLAY]);
    // The new image has the old one's tag, so applying alone would not roll it out.
    if (running !== '') run('kubectl', [...kubectl, 'rollout', 'restart', 'deployments']);
    for (const kind of ['statefulsets', 'deployments'])
      run('kubectl', [...kubectl, 'rollout', 'status', kind, '--timeout=10m']);
    await order();
  });

program
  .command('secrets')
  .description('make the Secrets that are missing, and renew the certificates that are due')
  .action(async () => {
    await makeSecrets();
  });

program.command('order').description('place an order').action(order);

program
  .command('certs <command> [arguments...]')
  .description("run `handfast certs` on the cluster's CA and Secrets, as in: certs rotate --root")
  .passThroughOptions()
  .action(certs);

await program.parseAsync().catch((error: unknown) => {
  console.error(`✗ ${messageOf(error)}`);
  process.exitCode = 1;
});

async function makeSecrets(): Promise<Cluster> {
  const topology = loadTopology(CONFIG);
  const cluster = await openCluster(CONTEXT, kubernetesNamespace(topology));
  run('kubectl', [`--context=${CONTEXT}`, 'apply', '-f', 'k8s/base/namespace.yaml']);
  // First, since it refuses a cluster whose keys came from another folder. It waits for no pod: a broken one must not
  // stand in the way of the deploy that mends it.
  certs('init', ['--skip', ...topology.services.keys()]);
  await putShopSecrets(cluster, state(), (name) => console.log(`✓ Secret ${name} in ${CONTEXT}`));
  return cluster;
}

function certs(command: string, args: string[]): void {
  const context = REACH_THE_CLUSTER.includes(command) ? [`--context=${CONTEXT}`] : [];
  const cli = ['--import', 'tsx', 'libs/cli/src/main.ts', '--config', CONFIG, 'certs', command, ...context, ...args];
  const env = { ...process.env, HANDFAST_CERTS: join(state(), 'certs') };
  const { status } = spawnSync(process.execPath, cli, { env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

async function order(): Promise<void> {
  console.log(`✓ Placed order ${await placeOrder(PORT, publicRoot())}`);
  console.log(`The shop is at https://localhost:${PORT}. The root for a browser to trust is ${publicRoot()}`);
}

function run(tool: string, args: string[], stdout: 'inherit' | 'pipe' = 'inherit'): string {
  console.error(`$ ${[tool, ...args].join(' ')}`);
  const result = spawnSync(tool, args, { stdio: ['ignore', stdout, 'inherit'], encoding: 'utf8' });
  if (result.status === 0) return stdout === 'pipe' ? result.stdout.trim() : '';
  throw codeOf(result.error) === 'ENOENT'
    ? new HandfastError('TOOL_NOT_FOUND', `${tool} is not on the PATH`, 'Install Docker, kind and kubectl.')
    : new HandfastError('TOOL_FAILED', `${tool} failed`, 'Mend what it says above, and run this again.');
}
