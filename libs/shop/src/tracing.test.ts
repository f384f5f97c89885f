import { afterEach, expect, test } from '@jest/globals';
import { trace } from '@opentelemetry/api';
import { startTracing } from './tracing.ts';

const ENDPOINT = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:4318' };
const { env } = process;
afterEach(() => void (process.env = env));

function startWith(variables) {
  process.env = variables;
  return startTracing('orders', console);
}

test.each([{}, { ...ENDPOINT, OTEL_SDK_DISABLED: 'true' }, { ...ENDPOINT, OTEL_TRACES_EXPORTER: 'none' }])(
  'no SDK is registered with %j',
  async (variables) => {
    await startWith(variables);
    expect(trace.getTracer('test').startSpan('work').isRecording()).toBe(false);
  },
);

test.each([
  ['OTEL_EXPORTER_OTLP_PROTOCOL', 'grpc'],
  ['OTEL_EXPORTER_OTLP_ENDPOINT', 'localhost:4318'],
  ['OTEL_TRACES_EXPORTER', 'zipkin'],
])('%s=%s is refused by name, and does not lose spans in silence', async (name, value) => {
  await expect(startWith({ ...ENDPOINT, [name]: value })).rejects.toMatchObject({
    code: 'SETTING_INVALID',
    problem: expect.stringContaining(name),
  });
});
