import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { status } from '@grpc/grpc-js';
import { acmeMetrics } from '@handfast/acme/metrics';
import { adminOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { isFailure } from '@handfast/mesh/result';
import { startShop } from '@handfast/shop-fixtures/shop';
import { afterAll, expect, test } from '@jest/globals';
import { register } from 'prom-client';
import { parse } from 'yaml';
import { promtool } from './fixtures/promtool.ts';

const spans = [];
const collector = createServer(async (request, response) => {
  for (const { resource, scopeSpans } of (await json(request)).resourceSpans) {
    const service = resource.attributes.find(({ key }) => key === 'service.name').value.stringValue;
    spans.push(...scopeSpans.flatMap((scope) => scope.spans.map((span) => ({ ...span, service }))));
  }
  response.end('{}');
});
await once(collector.listen(0, '127.0.0.1'), 'listening');

const shop = await startShop({
  env: {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '50',
  },
});
afterAll(() => shop.close().finally(() => collector.close()));
const [gateway] = shop.gateways;
const token = await gateway.signIn('ada');
const items = [{ sku: 'ring', quantity: 1 }];
const metricsOf = async (name) => (await fetch(`http://127.0.0.1:${shop.mesh.ports(name, 'admin')[0]}/metrics`)).text();

const grafana = JSON.parse(readFileSync('k8s/monitoring/grafana.json', 'utf8'));
const panelQueries = grafana.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
const alertQueries = parse(readFileSync('k8s/monitoring/alerts.yaml', 'utf8')).spec.groups.flatMap(({ rules }) =>
  rules.map(({ expr }) => expr),
);

test('one order is one trace across three services, whatever trace the browser claims', async () => {
  const claimed = 'ab'.repeat(16);
  const headers = { traceparent: `00-${claimed}-${'cd'.repeat(8)}-01` };
  const body = { items, address: '9 Secret Lane' };
  expect((await gateway.call('POST', '/api/orders', { token, body, headers })).status).toBe(201);

  await until(() => {
    const root = spans.find(({ name }) => name === 'POST /api/orders');
    const treeOf = ({ service, name, spanId }) => [
      `${service}: ${name}`,
      ...spans.filter((span) => span.traceId === root.traceId && span.parentSpanId === spanId).flatMap(treeOf),
    ];
    expect(treeOf(root)).toEqual([
      'gateway: POST /api/orders',
      'gateway: shop.v1.Orders/PlaceOrder',
      'orders: shop.v1.Orders/PlaceOrder',
      'orders: POST inventory',
      'inventory: POST /reservations',
    ]);
    expect(shop.log()).toContain(`"traceId":"${root.traceId}"`);
  });
  for (const text of [claimed, token, 'Secret Lane']) expect(JSON.stringify(spans)).not.toContain(text);
});

test('the gateway counts its WebSocket clients', async () => {
  const { socket } = await gateway.chat(token, { room: 'lobby' });
  await until(async () => expect(await metricsOf('gateway')).toContain('\nhandfast_websocket_clients 1\n'));
  socket.close();
  await until(async () => expect(await metricsOf('gateway')).toContain('\nhandfast_websocket_clients 0\n'));
});

test('promtool accepts the metrics, and every query and the docs name only those that exist', async () => {
  await gateway.order(token, items);
  await expect(fetch(`http://127.0.0.1:${shop.mesh.ports('inventory', 'https')[0]}/`)).rejects.toThrow('fetch failed');
  await until(async () => (await metricsOf('inventory')).includes('NOT_TLS'));
  acmeMetrics('shop.test').show({}, []);
  const t = await testMesh({ web: { admin: 1 }, absent: { https: 1 } });
  await expect((await t.join('web')).fetch('absent', '/')).rejects.toMatchObject({ code: 'CONNECTION_REFUSED' });
  const withReplicaOut = await (await adminOf(t, 'web', '/metrics')).text();
  const pages = [
    withReplicaOut,
    ...(await Promise.all(Object.keys(shop.services).map(metricsOf))),
    await register.metrics(),
  ];
  for (const input of pages) expect(promtool(['check', 'metrics'], { input })).toBe('');

  const samples = new Set(pages.join('').match(/^\w+/gm));
  expect([...samples].filter((name) => !name.startsWith('handfast_'))).toEqual([]);
  const variableQueries = grafana.templating.list.filter(({ type }) => type === 'query').map(({ query }) => query);
  for (const query of [...panelQueries, ...variableQueries, ...alertQueries]) {
    expect(query).toMatch(/handfast_/);
    expect(query.match(/handfast_\w+/g).filter((name) => !samples.has(name))).toEqual([]);
  }

  const families = new Set(pages.join('').match(/(?<=^# TYPE handfast_)(?!acme_)\w+/gm));
  const [, section] = /^## Metrics$(.*?)^\| Label /ms.exec(readFileSync('docs/observability.md', 'utf8'));
  expect(new Set(section.match(/(?<=^\| `)[a-z_]+(?=[`{])/gm))).toEqual(families);
});

test("Grafana's queries are valid PromQL, and agree with the mesh on what a failure is", () => {
  const rules = panelQueries.map((expr, at) => ({
    record: `panel:${at}`,
    expr: expr.replaceAll('$__rate_interval', '1m'),
  }));
  const files = { 'panels.yaml': { groups: [{ name: 'panels', rules }] } };
  expect(promtool(['check', 'rules', 'panels.yaml'], { files })).toContain(`${rules.length} rules found`);

  const failures = [...Object.keys(status), '4xx', '5xx', 'error', 'aborted', 'denied'].filter(isFailure).join('|');
  expect([...panelQueries, ...alertQueries].join().match(/(?<=result=~")[^"]+/g)).toEqual([failures, failures]);
});
