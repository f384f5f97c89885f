import { ServerInterceptingCall } from '@grpc/grpc-js';
import { callOver, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { afterTest, idOf, recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { unary, withRequest } from '../index.ts';

/** web calls api over gRPC, and api calls store over HTTPS. */
async function startChain() {
  const t = await testMesh({
    web: {},
    api: { grpc: 1, allow: { web: ['*'] } },
    store: { https: 1, allow: { api: ['GET /things/*'] } },
  });
  const logger = recorder();
  const [web, api, store] = [await t.join('web'), await t.join('api'), await t.join('store', { logger })];
  await store.serveHttps(({ headers }, response) => {
    store.log.info({}, 'Looked it up');
    response.end(headers.traceparent ?? 'untraced');
  });
  const Say = unary(async () => ({ caller: await (await api.fetch('store', '/things/7?token=secret')).text() }));
  await api.serveGrpc(Echo.service, { ...echoHandlers, Say });
  return { web, logger };
}

function registerSdk() {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  afterTest(() => [trace, context, propagation].forEach((api) => api.disable()));
  return (count) => until(() => exporter.getFinishedSpans().length === count && exporter.getFinishedSpans());
}

test('nothing is traced without an SDK; with one, each hop is a child of the one before', async () => {
  const { web, logger } = await startChain();
  expect(await callOver.grpc(web, 'api')).toBe('untraced');

  const finished = registerSdk();
  const traceparents = await Promise.all([callOver.grpc(web, 'api'), callOver.grpc(web, 'api')]);
  const spans = await finished(8);
  const childOf = (parent) => spans.find((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId);
  const roots = spans.filter((span) => !span.parentSpanContext);
  expect(roots).toHaveLength(2);
  for (const root of roots) {
    const { traceId } = root.spanContext();
    const hops = [root];
    while (childOf(hops.at(-1))) hops.push(childOf(hops.at(-1)));
    expect(hops.map(({ kind, name }) => `${SpanKind[kind]} ${name}`)).toEqual([
      'CLIENT testing.v1.Echo/Say',
      'SERVER testing.v1.Echo/Say',
      'CLIENT GET store',
      'SERVER GET /things/*',
    ]);
    expect(hops[3].attributes).toMatchObject({ 'handfast.caller': idOf('api'), 'http.response.status_code': 200 });
    expect(traceparents).toContainEqual(expect.stringContaining(traceId));
    expect(logger.lines).toContainEqual(expect.objectContaining({ message: 'Looked it up', traceId }));
  }
  expect(JSON.stringify(spans.map(({ attributes }) => attributes))).not.toContain('secret');
});

test('a denial is an error at both ends', async () => {
  const { web } = await startChain();
  const finished = registerSdk();
  expect((await web.fetch('store', '/things/7')).status).toBe(403);
  for (const { status, attributes } of await finished(2))
    expect([status.code, attributes['handfast.result']]).toEqual([SpanStatusCode.ERROR, 'denied']);
});

test("a client's callback runs under the caller's span, whoever opened the connection", async () => {
  const client = (await startChain()).web.grpcClient('api', Echo);
  registerSdk();
  const isOwnSpan = () =>
    new Promise((resolve) =>
      trace.getTracer('test').startActiveSpan('work', (span) => {
        client.Read({}, () => resolve(trace.getActiveSpan() === span));
      }),
    );
  expect([await isOwnSpan(), await isOwnSpan()]).toEqual([true, true]);
});

test.each([
  ['at once', (work) => work()],
  ['inside withRequest', (work) => withRequest({}, () => withRequest({ timeout: 1000 }, work))],
])("an interceptor's span reaches the handler when it passes the call on %s", async (_, around) => {
  registerSdk();
  const t = await testMesh({ web: {}, api: { grpc: 1, allow: { web: ['*'] } } });
  const onReceiveMetadata = (metadata, pass) =>
    trace.getTracer('program').startActiveSpan('signing in', () => around(() => pass(metadata)));
  const spanning = (_method, call) =>
    new ServerInterceptingCall(call, { start: (next) => next({ onReceiveMetadata }) });
  let active;
  const Talk = () => void (active = trace.getActiveSpan());
  await (await t.join('api')).serveGrpc(Echo.service, { Talk }, { interceptors: [spanning] });

  const call = (await t.join('web')).grpcClient('api', Echo).Talk();
  await until(() => active !== undefined);
  call.on('error', () => {}).cancel();
  expect(active.name).toBe('signing in');
});
