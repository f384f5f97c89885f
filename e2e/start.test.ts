import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, utimesSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { accepts, eventually, printed } from '@handfast/mesh-fixtures/wait-for';
import { createShopMesh } from '@handfast/shop-fixtures/shop';
import { shopClient } from '@handfast/shop-fixtures/shop-client';
import { PORT_KINDS } from '@handfast/topology';
import { afterAll, afterEach, expect, test } from '@jest/globals';

const { mesh, data, env, services, close } = await createShopMesh();
const certs = join(data, 'new certs');
const ports = Object.keys(services).flatMap((name) => PORT_KINDS.flatMap((kind) => mesh.ports(name, kind)));
const launched = [];

afterEach(() => launched.splice(0).forEach((child) => child.kill()));
afterAll(close);

// --ignore-scripts leaves out the installation that comes before `start`, which must not run under other tests.
const NPM_START = 'npm start --silent --ignore-scripts';
const RUNNER = 'node --import tsx scripts/serve/main.ts';

function launch(line) {
  const [command, ...args] = line.split(' ');
  const child = spawn(command, args, {
    env: { ...env, HANDFAST_CERTS: certs, SHOP_DASHBOARD_PORT: '0' },
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  launched.push(child);
  return child;
}

async function openPorts() {
  const open = await Promise.all(ports.map(accepts));
  return ports.filter((_, at) => open[at]);
}

/** The processes that inherited this test's data folder, as far as /proc shows them. */
function processes() {
  return (existsSync('/proc') ? readdirSync('/proc') : []).filter((pid) => {
    try {
      return /^\d+$/.test(pid) && launchedByUs(pid);
    } catch {
      return false;
    }
  });
}
const launchedByUs = (pid) => readFileSync(`/proc/${pid}/environ`, 'utf8').includes(`SHOP_DATA=${data}\0`);

const expectNothingLeft = () => eventually(async () => expect([await openPorts(), processes()]).toEqual([[], []]));

test('a port in use gives one message with the cause and the fix, and changes nothing', async () => {
  const [port] = mesh.ports('chat', 'grpc');
  const squatter = createServer().listen(port, '127.0.0.1');
  await once(squatter, 'listening');
  const runner = launch(RUNNER);
  const [message, [code]] = await Promise.all([text(runner.stderr), once(runner, 'exit')]).finally(() =>
    squatter.close(),
  );

  expect(message).toMatch(new RegExp(`^✗ "chat" .*:${port}: it is already in use.*\n.*mesh.yaml.*\n$`));
  expect([code, readdirSync(data)]).toEqual([1, []]);
});

test('npm start makes what it needs and says how to call it; an order outlives a restart; no process outlives the runner', async () => {
  const npm = launch(NPM_START);
  const [, dashboard, root, port] = await printed(
    npm,
    /Dashboard +(\S+)\s+Try it +curl --cacert '(.+)' https:\/\/localhost:(\d+)\/api\/products/,
  );
  const gateway = shopClient(port, readFileSync(root));
  const token = await gateway.signIn('ada');
  const { status, body: order } = await gateway.order(token, [{ sku: 'ring', quantity: 1 }]);
  expect(status).toBe(201);
  expect(await (await fetch(dashboard)).text()).toContain('aria-label="orders to inventory"');

  // A terminal sends Ctrl-C to the whole group.
  process.kill(-Number(npm.pid), 'SIGINT');
  await expectNothingLeft();

  const runner = launch(RUNNER);
  await printed(runner, /curl --cacert/);
  expect([await gateway.allOrders(token), await gateway.stockOf('ring')]).toEqual([[order], 49]);
  await gateway.close();

  runner.kill('SIGKILL');
  await expectNothingLeft();
}, 180_000);

test('npx nx serve runs one service, reloads it on an edit, and ends on SIGTERM', async () => {
  const nx = launch('npx nx serve inventory');
  await printed(nx, /Running: inventory\./);
  expect(await openPorts()).toEqual([...mesh.ports('inventory', 'https'), ...mesh.ports('inventory', 'admin')]);

  const reloaded = printed(nx, /inventory │ reloaded/);
  utimesSync('services/inventory/src/main.ts', new Date(), new Date());
  await reloaded;

  nx.kill('SIGTERM');
  await expectNothingLeft();
}, 180_000);
