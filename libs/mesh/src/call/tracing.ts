import { printable } from '@handfast/base';
import type { Action } from '@handfast/topology';
import {
  type Attributes,
  type Context,
  context,
  propagation,
  ProxyTracerProvider,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import { isFailure } from './result.ts';

/** One call's span. None is made until the program registers an OpenTelemetry SDK. */
export class CallSpan {
  /** What the code around the call runs in: a server's handler, or a client's callbacks. */
  readonly context: Context;
  readonly #span: Span;
  readonly #protocol: Action['protocol'];

  /** `headers` is asked for only when there is an SDK. */
  static inbound(action: Action, headers: () => object): CallSpan | undefined {
    const tracer = tracerFor(action);
    if (!tracer) return undefined;
    const parent = propagation.extract(ROOT_CONTEXT, headers());
    const span = tracer.startSpan(nameOf(action), { kind: SpanKind.SERVER, attributes: attributesOf(action) }, parent);
    return new CallSpan(span, trace.setSpan(parent, span), action);
  }

  static outbound(action: Action, callee: string): CallSpan | undefined {
    const tracer = tracerFor(action);
    if (!tracer) return undefined;
    const name = action.protocol === 'https' ? `${action.method} ${callee}` : nameOf(action);
    const attributes = { ...attributesOf(action), 'server.address': callee };
    return new CallSpan(tracer.startSpan(name, { kind: SpanKind.CLIENT, attributes }), context.active(), action);
  }

  private constructor(span: Span, around: Context, { protocol }: Action) {
    this.#span = span;
    this.#protocol = protocol;
    this.context = around;
  }

  /** The headers that make the callee's span a child of this one. */
  headers(): Record<string, string> {
    const headers = {};
    propagation.inject(trace.setSpan(this.context, this.#span), headers);
    return headers;
  }

  judged(callerId: string, rule: string, requestId: string | undefined): void {
    this.#span.setAttributes({ 'handfast.caller': callerId, 'handfast.rule': rule, 'handfast.request_id': requestId });
    // A path may hold IDs. Its rule is the nearest thing to a route that the mesh knows.
    if (this.#protocol === 'https' && rule.includes(' ')) this.#span.updateName(rule);
  }

  end(result: string, httpStatus?: number): void {
    this.#span.setAttributes({ 'handfast.result': result, 'http.response.status_code': httpStatus });
    if (result === 'denied' || isFailure(result))
      this.#span.setStatus({ code: SpanStatusCode.ERROR }).setAttribute('error.type', result);
    this.#span.end();
  }
}

export const traceId = (): string | undefined => trace.getActiveSpan()?.spanContext().traceId;

/** Asked at every call, since an SDK may be registered after joining. */
function tracerFor(action: Action): Tracer | undefined {
  const provider = trace.getTracerProvider();
  const tracer =
    provider instanceof ProxyTracerProvider ? provider.getDelegateTracer('handfast') : provider.getTracer('handfast');
  return tracer && !(action.protocol === 'grpc' && action.path.startsWith('/grpc.health.')) ? tracer : undefined;
}

function nameOf(action: Action): string {
  if (action.protocol === 'https') return action.method;
  return action.protocol === 'grpc' ? action.path.slice(1) : action.protocol;
}

/** Never a query, a header or a message, any of which may hold a secret. */
function attributesOf(action: Action): Attributes {
  if (action.protocol !== 'https') return { 'rpc.system.name': action.protocol, 'rpc.method': nameOf(action) };
  return { 'http.request.method': action.method, 'url.scheme': 'https', 'url.path': printable(action.path) };
}
