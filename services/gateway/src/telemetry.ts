import { context, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { Gauge } from 'prom-client';
import type { App } from './app.ts';

/** In prom-client's default registry, which the admin port serves. */
export const webSocketClients = new Gauge({ name: 'handfast_websocket_clients', help: 'Open WebSocket connections.' });

/** Begins a trace for each request that reaches a handler. A stranger's `traceparent` is not believed. */
export function traceRequests(app: App): void {
  const tracer = trace.getTracer('shop');
  app.addHook('preHandler', ({ method, routeOptions: { url }, ws }, reply, next) => {
    if (ws || url === undefined) return next();
    const attributes = { 'http.request.method': method, 'http.route': url };
    const span = tracer.startSpan(`${method} ${url}`, { kind: SpanKind.SERVER, attributes }, ROOT_CONTEXT);
    reply.raw.once('close', () => {
      if (reply.sent) span.setAttribute('http.response.status_code', reply.statusCode);
      if (reply.statusCode >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end();
    });
    context.with(trace.setSpan(ROOT_CONTEXT, span), next);
  });
}
