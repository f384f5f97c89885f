import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '@handfast/mesh-fixtures/until';
import { shopClient } from '@handfast/shop-fixtures/shop-client';
import { SERVICES } from '@handfast/shop-fixtures/shop';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import pg from 'pg';
import { contentOf, portOf } from '../k8s/fixtures/pod-spec.ts';
import { kindCluster } from './kind-cluster.ts';
import { podman } from './kubelet.ts';

const MAX_ORDERS = 1000;
let cluster, shop, report;

beforeAll(async () => {
  cluster = await kindCluster();
  report = await cluster.run();
  const [{ nodePort }] = cluster.api.find('Service', 'gateway-public').spec.ports;
  shop = shopClient(nodePort, readFileSync(join(cluster.state, 'certs/gateway.public/ca.crt')));
});
afterAll(async () => {
  await shop?.close();
  await cluster?.close();
});

function statuses() {
  const pods = SERVICES.flatMap(cluster.kubelet.podsOf);
  const urlOf = ({ ip, workload }) => `http://${ip}:${portOf(workload.container, 'admin')}/status`;
  return Promise.all(pods.map(async (pod) => (await fetch(urlOf(pod))).json()));
}

/** Two buyers order from before the change until after it, and never try again. */
async function expectNoFailedOrder(buyer, change) {
  const [token, stock] = await Promise.all([shop.signIn(buyer), shop.stockOf('wax')]);
  const body = { items: [{ sku: 'wax', quantity: 1 }], address: '1 High Street' };
  const results = [];
  let isDone = false;
  async function buy() {
    // The pause keeps them under the gateway's rate limit, and new connections spread them over its pods.
    for (; !isDone && results.length < MAX_ORDERS; await sleep(200)) {
      const order = shop.call('POST', '/api/orders', { token, body, headers: { connection: 'close' } });
      const silence = sleep(30_000, { status: 'no answer' }, { ref: false });
      results.push(await Promise.race([order.catch((error) => ({ status: String(error) })), silence]));
    }
  }
  const moreOrders = (target = results.length + 8) => until(() => results.length >= target, 60_000);
  const buyers = Promise.all([buy(), buy()]);
  try {
    await moreOrders();
    await change();
    await moreOrders();
  } finally {
    isDone = true;
    await buyers;
  }
  expect(results.filter(({ status }) => status !== 201)).toEqual([]);
  expect(await shop.allOrders(token)).toHaveLength(results.length);
  expect(await shop.stockOf('wax')).toBe(stock - results.length);
}

test('npm run kind builds the image, brings up two pods of each service and places an order', async () => {
  expect(report).toMatch(/✓ Placed order \S+/);
  expect((await statuses()).map(({ service, ready }) => ready && service)).toEqual(
    SERVICES.flatMap((name) => [name, name]),
  );
  expect(cluster.commands().filter((line) => line.startsWith('kind '))).toEqual([
    'kind get clusters',
    'kind create cluster --config k8s/overlays/kind/cluster.yaml --wait 5m',
    `kind load docker-image ${cluster.kubelet.podsOf('chat')[0].workload.container.image} --name handfast`,
  ]);
});

test('the image runs Node 24 without root, and has every package but no build tool or key', async () => {
  const inspect = `
    const files = ['/app', '/usr/local'].flatMap((top) =>
      fs.readdirSync(top, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile()).map((entry) => path.join(entry.parentPath, entry.name)));
    const code = fs.readdirSync('.').map((file) => fs.readFileSync(file, 'utf8')).join('\\n');
    const imports = [...code.matchAll(/(?:^import .*from |^import |import\\()"([@a-z][^"]*)"/gm)].map(([, name]) => name);
    const loads = [...new Set(imports)].map((name) => import(name).then(() => [], () => name));
    Promise.all(loads).then((missing) => console.log(JSON.stringify({
      imports,
      missing: missing.flat(),
      node: process.version,
      user: process.getuid(),
      top: fs.readdirSync('/app'),
      tools: files.filter((file) => /node_modules\\/(npm|typescript|tsdown|tsx|jest|nx)\\/package.json/.test(file)),
      keys: files.filter((file) => /PRIVATE KEY-----\\s+[A-Za-z0-9+/]{60}/.test(fs.readFileSync(file, 'latin1'))),
    })))`;
  const { image } = cluster.kubelet.podsOf('orders')[0].workload.container;
  expect(JSON.parse((await podman('run', '--rm', '--network=none', image, '--eval', inspect)).stdout)).toEqual({
    node: expect.stringMatching(/^v24\./),
    user: 1000,
    // Those that load only in production are here too.
    imports: expect.arrayContaining(['acme-client', 'pg']),
    missing: [],
    top: ['LICENSE', 'bin', 'node_modules', 'page'],
    tools: [],
    keys: [],
  });
});

test('the page is served, chat goes through Redis, and the handfast command works inside a pod', async () => {
  expect((await shop.call('GET', '/')).body).toContain('<html');
  const [ada, bo] = await Promise.all(
    ['ada', 'bo'].map(async (name) => shop.chat(await shop.signIn(name), { room: 'lobby' })),
  );
  ada.socket.send('hello');
  await bo.heard('hello');
  for (const { socket } of [ada, bo]) socket.close();
  const [{ name }] = cluster.kubelet.podsOf('gateway');
  const inspected = await podman(
    'exec',
    name,
    'node',
    'handfast.mjs',
    'certs',
    'inspect',
    '/etc/handfast/certs/gateway/tls.crt',
  );
  expect(inspected.stdout).toContain('spiffe://shop.internal/ns/shop/sa/gateway');
});

test('the stores insist on TLS, and keep each service to its own data', async () => {
  const { api, kubelet } = cluster;
  const ca = api.find('ConfigMap', 'stores-ca').data['ca.crt'];
  const passwordOf = (service) => Object.values(contentOf(api.find('Secret', `${service}-stores`)))[0];

  async function openAsOrders(database, ssl) {
    const client = new pg.Client({
      host: kubelet.podsOf('postgres')[0].ip,
      user: 'orders',
      password: passwordOf('orders'),
      database,
      ssl,
    });
    await client.connect().finally(() => client.end());
  }
  await openAsOrders('orders', { ca, servername: 'postgres' });
  await expect(openAsOrders('inventory', { ca, servername: 'postgres' })).rejects.toThrow('no pg_hba.conf entry');
  await expect(openAsOrders('orders', false)).rejects.toThrow('no encryption');

  async function readChat(username, password) {
    const options = {
      tls: { ca, servername: 'redis' },
      username,
      password,
      retryStrategy: () => null,
      lazyConnect: true,
    };
    const redis = new Redis({ host: kubelet.podsOf('redis')[0].ip, ...options });
    const refused = new Promise((_, reject) => redis.on('error', reject));
    return Promise.race([refused, redis.xrange('chat:v1:room:none', '-', '+')]).finally(() => redis.disconnect());
  }
  expect(await readChat('chat', passwordOf('chat'))).toEqual([]);
  await expect(readChat('gateway', passwordOf('gateway'))).rejects.toThrow('NOPERM');
  await expect(readChat()).rejects.toThrow('NOAUTH');
});

test('no order fails while every certificate is replaced', async () => {
  const before = (await statuses()).map(({ serial }) => serial);
  await expectNoFailedOrder('leaf', async () => {
    await cluster.run('certs', 'rotate');
    expect((await statuses()).filter(({ serial }) => before.includes(serial))).toEqual([]);
  });
});

test('no order fails while the root is replaced', async () => {
  const [{ issuerRoot: old }] = await statuses();
  await expectNoFailedOrder('root', async () => {
    const [, root] = /The root is now (\S+)/.exec(await cluster.run('certs', 'rotate', '--root'));
    expect(root).not.toBe(old);
    for (const status of await statuses()) expect(status).toMatchObject({ issuerRoot: root, roots: [root] });
  });
});

test('no order fails while a container of each service is replaced, and the old ones exit cleanly', async () => {
  const { start, stop, podsOf } = cluster.kubelet;
  await expectNoFailedOrder('deploy', async () => {
    const replaced = SERVICES.map((name) => podsOf(name)[0]).map((pod) => start(pod.workload).then(() => stop(pod)));
    expect((await Promise.all(replaced)).filter(({ status }) => status !== 0)).toEqual([]);
  });
});

test('revoking the gateway cuts it off by the time the command returns', async () => {
  await cluster.run('certs', 'revoke', 'gateway');
  const others = (await statuses()).filter(({ service }) => service !== 'gateway');
  expect(
    others.filter(({ revoked, peers }) => revoked === 0 || peers.some(({ service }) => service === 'gateway')),
  ).toEqual([]);
  expect((await shop.call('GET', '/api/products')).status).toBeGreaterThanOrEqual(500);
});
