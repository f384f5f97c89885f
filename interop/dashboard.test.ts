import { createServer } from 'node:http';
import { callOver, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import {
  afterTest,
  everythingFrom,
  idOf,
  listen,
  rawClient,
  statusOf,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { installPacked } from '@handfast/mesh-fixtures/packed';
import { start } from '@handfast/mesh-fixtures/processes';
import { afterAll, expect, test } from '@jest/globals';
import { launchChromium } from './fixtures/chromium.ts';

const { bin } = installPacked();
const browser = await launchChromium();
afterAll(() => browser.close());

async function openDashboard(t) {
  const dashboard = start(bin, ['dashboard', '--port', '0'], { env: t.env });
  await dashboard.printed('http://');
  const [url] = /http:\S+/.exec(dashboard.output.stdout);
  const page = await browser.newPage({ viewport: { width: 1200, height: 700 }, deviceScaleFactor: 1.5 });
  afterTest(() => page.close());
  const surprises = [];
  page.on('request', (request) => request.url().startsWith(url) || surprises.push(request.url()));
  page.on('console', (message) => surprises.push(message.text()));
  page.on('pageerror', (error) => surprises.push(error.message));
  await page.goto(url);
  const expectText = (selector, pattern) =>
    until(async () => expect((await page.textContent(selector)).replace(/\s+/g, ' ')).toMatch(pattern));
  return { dashboard, page, surprises, expectText };
}

// SCREENSHOT=docs/images/dashboard.png makes the picture in the docs.
test('a denied call and a rotation appear on the open page', async () => {
  const services = {
    gateway: { admin: 1 },
    orders: { grpc: 2, admin: 2, allow: { gateway: ['testing.v1.Echo/*'] } },
    inventory: { https: 1, admin: 1, allow: { gateway: ['GET /products'], orders: ['POST /reservations'] } },
    chat: { grpc: 1, admin: 1, allow: { gateway: ['testing.v1.Echo/*'] } },
  };
  const t = await testMesh(services, { trustDomain: 'shop.internal' });
  const [gateway, orders, inventory, chat] = await Promise.all(Object.keys(services).map((name) => t.join(name)));
  for (const mesh of [orders, chat, await t.join('orders', { replica: 1 })])
    await mesh.serveGrpc(Echo.service, echoHandlers);
  await inventory.serveHttps((_request, response) => response.end());
  async function makeCalls() {
    for (let round = 0; round < 100; round++) {
      await Promise.all([callOver.grpc(gateway, 'orders'), gateway.fetch('inventory', '/products')]);
      if (round % 2 === 0) await orders.fetch('inventory', '/reservations', { method: 'POST' });
      if (round % 5 === 0) await callOver.grpc(gateway, 'chat');
    }
  }
  await makeCalls();
  const { page, surprises, expectText } = await openDashboard(t);
  await expectText('[aria-label="gateway to orders"]', /connected/);
  await expectText('#summary', /5 of 5 replicas ready/);
  await expectText('#refusals', /Nothing has been refused/);

  await makeCalls();
  await expectText('[aria-label="gateway to orders"]', /\/s · no errors p50 ≤ .* p99 ≤/);
  await expect(callOver.grpc(chat, 'orders')).rejects.toMatchObject({ code: 'POLICY_DENIED' });
  await expectText('#refusals', /orders ?POLICY_DENIED ?chat may not call testing.v1.Echo\/Say on orders/);
  await expectText('[aria-label="chat to orders"]', /1 denied/);

  await t.rotate('chat');
  await until(async () => expect(await page.innerHTML('#certificates')).toContain((await statusOf(t, 'chat')).serial));

  // A stream on the old root holds the rotation before its last step.
  const stream = gateway.grpcClient('chat', Echo).Talk();
  await new Promise((resolve) =>
    stream
      .on('error', () => {})
      .once('data', resolve)
      .write({ text: 'hello' }),
  );
  const rotated = t.rotateRoot({ grace: 60_000 });
  await expectText('#rotation', /Moving to .*new root 5 of 5 .*from it 5 of 5 .*old root 0 of 5/);
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
  stream.end();
  await rotated;
  await expectText('#rotation', /Finished .*old root 5 of 5/);
  expect(await page.innerHTML('#rotation')).toContain((await statusOf(t, 'chat')).issuerRoot);
  expect(surprises).toEqual([]);
});

test('what a peer or an admin port sends stays text, and the page says when the dashboard has gone', async () => {
  const t = await testMesh({ api: { https: 1, admin: 1 }, web: {}, odd: { admin: 1 } });
  const markup = `"'></code></title></td><img/src=x/onerror=console.log(1)>`;
  const now = new Date().toISOString();
  const status = { id: idOf('odd'), notBefore: now, notAfter: now, serial: markup, issuerRoot: markup };
  const lists = {
    roots: [markup],
    faults: [{ problem: markup }],
    replicasOut: [{ since: now, address: markup, problem: markup }],
    refusals: [{ at: now, code: markup, reason: 'why' }],
  };
  let calls = 0;
  const metrics = () => `handfast_calls_total{caller="${markup.slice(1)}",result="denied"} ${calls++}\n`;
  const odd = createServer(({ url }, response) =>
    response.end(url === '/status' ? JSON.stringify({ ...status, ...lists }) : metrics()),
  );
  await listen(odd, t.ports('odd', 'admin')[0]);
  await (await t.join('api')).serveHttps(() => {});
  const { dashboard, page, surprises, expectText } = await openDashboard(t);

  // fetch would escape the path.
  const client = rawClient(t.ports('api', 'https')[0], { ...tlsFilesOf(t, 'web'), servername: 'api' });
  client.write('GET /<img/src=x> HTTP/1.1\r\nHost: api\r\nConnection: close\r\n\r\n');
  expect(await everythingFrom(client)).toMatch(/^HTTP\/1.1 403 /);
  await expectText('#refusals', 'web may not call GET /<img/src=x> on api');
  for (const part of ['#refusals', '#replicas-out', '#certificates', '#graph']) await expectText(part, markup.slice(1));
  expect([await page.locator('img').count(), surprises]).toEqual([0, []]);

  dashboard.child.kill('SIGINT');
  expect(await dashboard.ended).toMatchObject({ status: 0, stderr: '' });
  await page.getByText('The dashboard does not answer').waitFor();
});
