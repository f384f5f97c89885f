// Runs the shop on this machine: `npm start`, and with --watch `npx nx serve`.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { HandfastError, messageOf, printable, shownPath } from '@handfast/base';
import { locate, loadTopology, replicaOf, serviceNamed, suggest, type Service } from '@handfast/topology';
import { initKeyrings } from '../keyring/keyrings.ts';
import { startDashboard } from './dashboard.ts';
import { addressOf, checkPortsAreFree, isReady } from './ports.ts';
import { Program } from './program.ts';
import { watchSources } from './source-watch.ts';

const mainOf = (name: string) => `services/${name}/src/main.ts`;
const SHOP = readdirSync('services').filter((name) => existsSync(mainOf(name)));
const CLI = 'libs/cli/src/main.ts';

const programs: Program[] = [];
let stopping = false;

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => void stop(0));
// A terminal or pipe that has closed must not keep the services from being stopped.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => void stop(0));
stopWithLauncher();
await serve().catch(fail);

async function serve(): Promise<void> {
  const { watch, names } = readArguments();
  const { config, certs } = locate();
  const topology = loadTopology(config);
  const order = [...topology.services.values()];
  const services = names
    .map((name) => serviceNamed(topology, name))
    .sort((a, b) => order.indexOf(a) - order.indexOf(b));
  const replica = replicaOf(undefined);
  await checkPortsAreFree(services, replica);

  await initKeyrings(process.env['SHOP_DATA']?.trim() || 'data');
  await add(new Program('certs', [CLI, 'certs', 'init'])).runToEnd();
  if (!process.env['SHOP_OIDC_ISSUER']) process.env['SHOP_DEMO_SIGN_IN'] ||= '1';

  add(new Program('certs', [CLI, 'certs', 'rotate', '--watch'])).start();
  // Single services run side by side, and would each want the dashboard's port.
  const dashboard = names.length === SHOP.length ? startDashboard(CLI, add) : undefined;
  const running = services.map((service) => {
    const program = add(new Program(service.name, [mainOf(service.name)]));
    return { program, start: () => program.startAndKeep(() => isReady(service, replica)) };
  });
  await Promise.all(running.map(({ start }) => start()));
  if (stopping) return;

  if (watch) {
    for (const { program, start } of running) {
      watchSources([`services/${program.name}`, 'libs'], async () => {
        await program.stop();
        if (!stopping)
          await start().then(
            () => program.say('reloaded'),
            () => program.say('waiting for the next edit'),
          );
      });
    }
  }
  greet(services, replica, certs, await dashboard);
}

function readArguments(): { watch: boolean; names: string[] } {
  try {
    const { values, positionals } = parseArgs({ options: { watch: { type: 'boolean' } }, allowPositionals: true });
    const unknown = positionals.find((name) => !SHOP.includes(name));
    if (unknown !== undefined) {
      throw new HandfastError(
        'UNKNOWN_SERVICE',
        `The shop has no service "${printable(unknown)}"`,
        suggest(unknown, SHOP),
      );
    }
    return {
      watch: values.watch === true,
      names: SHOP.filter((name) => positionals.length === 0 || positionals.includes(name)),
    };
  } catch (error) {
    console.error(error instanceof HandfastError ? `✗ ${error.message}` : 'Usage: npm start -- [--watch] [service…]');
    process.exit(2);
  }
}

function greet(services: Service[], replica: number, certs: string, dashboard: string | undefined): void {
  const gateway = services.find(({ name }) => name === 'gateway');
  console.log(`\n✓ Running: ${services.map(({ name }) => name).join(', ')}. Ctrl-C stops.`);
  if (!gateway) return;

  const { host, port } = addressOf(gateway, 'public', replica);
  const url = `https://${host === '127.0.0.1' || host === '::1' ? 'localhost' : host}:${port}`;
  const root = shownPath(join(certs, 'gateway.public', 'ca.crt'));
  const quoted = /^[\w./\\:-]+$/.test(root) ? root : `'${root.replaceAll("'", String.raw`'\''`)}'`;
  console.log(`\n  The shop   ${url}/`);
  if (dashboard) console.log(`  Dashboard  ${dashboard}`);
  console.log(`  Try it     curl --cacert ${quoted} ${url}/api/products\n`);
  console.log(`  A browser warns until it trusts ${root}, a root that can vouch only for localhost.\n`);
}

function add(program: Program): Program {
  if (stopping) throw new Error('stopping');
  programs.push(program);
  return program;
}

// npm and nx cannot pass on a SIGKILL.
function stopWithLauncher(): void {
  // Under nx the parent is a shell, which would outlive it.
  const nx = process.env['NX_INVOCATION_ANCESTOR_PIDS']?.split(',').at(-1);
  const launcher = Number(nx ?? (process.env['npm_lifecycle_event'] && process.ppid));
  if (!launcher) return;
  setInterval(() => {
    try {
      process.kill(launcher, 0);
    } catch {
      void stop(0);
    }
  }, 500).unref();
}

async function fail(error: unknown): Promise<void> {
  if (!stopping) console.error(`✗ ${messageOf(error)}`);
  await stop(1);
}

async function stop(code: number): Promise<void> {
  if (stopping) return;
  stopping = true;
  // The gateway goes first, since the requests that it is finishing need the others.
  await programs.find(({ name }) => name === 'gateway')?.stop();
  await Promise.all(programs.map((program) => program.stop()));
  process.exit(code);
}
