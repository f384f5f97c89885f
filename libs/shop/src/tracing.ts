import { HandfastError, type Logger } from 'handfast';
import { reasonOf } from './outage.ts';

/**
 * Exports traces over OTLP if OpenTelemetry's standard variables name an endpoint, and otherwise loads no SDK. Returns
 * the function that sends the last spans.
 */
export async function startTracing(service: string, log: Logger): Promise<() => Promise<void>> {
  const read = (name: string) => process.env[`OTEL_${name}`]?.trim().toLowerCase() || undefined;
  const otlp = (name: string) => read(`EXPORTER_OTLP_TRACES_${name}`) ?? read(`EXPORTER_OTLP_${name}`);
  const exporter = read('TRACES_EXPORTER') ?? (otlp('ENDPOINT') ? 'otlp' : 'none');
  if (exporter === 'none' || read('SDK_DISABLED') === 'true') return async () => {};

  const [protocol, endpoint] = [otlp('PROTOCOL') ?? 'http/protobuf', otlp('ENDPOINT')];
  if (exporter !== 'otlp') throw invalid('OTEL_TRACES_EXPORTER must be otlp or none.');
  if (protocol !== 'http/protobuf' && protocol !== 'http/json')
    throw invalid('OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json.');
  if (endpoint !== undefined && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint)))
    throw invalid('OTEL_EXPORTER_OTLP_ENDPOINT must be a URL like http://localhost:4318.');

  const [{ diag, DiagLogLevel }, sdk, resources, { OTLPTraceExporter }] = await Promise.all([
    import('@opentelemetry/api'),
    import('@opentelemetry/sdk-trace-node'),
    import('@opentelemetry/resources'),
    protocol === 'http/json'
      ? import('@opentelemetry/exporter-trace-otlp-http')
      : import('@opentelemetry/exporter-trace-otlp-proto'),
  ]);
  // The SDK drops spans in silence unless it is given somewhere to complain.
  const warn = (reason: string) => log.warn({ reason }, 'tracing has a fault');
  diag.setLogger({ error: warn, warn, info() {}, debug() {}, verbose() {} }, DiagLogLevel.WARN);
  const provider = new sdk.NodeTracerProvider({
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ 'service.name': service }))
      .merge(resources.detectResources({ detectors: [resources.envDetector] })),
    spanProcessors: [new sdk.BatchSpanProcessor(new OTLPTraceExporter())],
  });
  provider.register();
  return () => provider.shutdown().catch((error: unknown) => warn(reasonOf(error)));
}

const invalid = (problem: string) =>
  new HandfastError('SETTING_INVALID', problem, 'Correct it or unset it: see docs/observability.md.');
