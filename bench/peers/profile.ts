import type { Profiler } from 'node:inspector';

type Frame = Profiler.ProfileNode['callFrame'];

const within = (pattern: RegExp) => (frame: Frame) => pattern.test(frame.url);
const named = (pattern: RegExp) => (frame: Frame) => pattern.test(frame.functionName);

/** A sample goes to the first of these that fits its frame, and failing that, the frame that called it. */
const PLACES: Record<string, (frame: Frame) => boolean> = {
  'Garbage collection': named(/^\(garbage collector\)$/),
  'node:http2, binding an AsyncResource': ({ url, functionName }) =>
    url === 'node:async_hooks' && functionName === 'bind',
  'Async context': within(/async_hooks|async_local_storage|async_context_frame/),
  'TLS, parsers and the kernel': (frame) => within(/stream_base/)(frame) || frame.functionName === '(program)',
  'node:http2': within(/^node:.*http2/),
  'node:http and node:net': within(/^node:(_http_|https?$|net$|_tls_|internal\/tls)/),
  'Web streams': within(/^node:internal\/webstreams/),
  'undici, with `Request`, `Response` and `Headers`': within(/undici/),
  'grpc-js, starting a call with its stack trace': named(/^makeUnaryRequest$/),
  'grpc-js, the rest': within(/grpc-js\/build/),
  "Protobuf, and the benchmark's own code": within(/protobufjs|proto-loader|bench\/dist/),
  Handfast: within(/\.cjs$|opentelemetry/),
  "Node's streams, ticks and timers": named(/^\(root\)$/),
};

/** Starts V8's profiler. The function that it gives stops it, and says what share of the busy time went where. */
export async function startProfile(): Promise<() => Promise<Record<string, number>>> {
  const session = new (await import('node:inspector/promises')).Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
  return async () => sharesOf((await session.post('Profiler.stop')).profile.nodes);
}

function sharesOf(nodes: Profiler.ProfileNode[]): Record<string, number> {
  const busy = nodes.filter(({ callFrame }) => callFrame.functionName !== '(idle)');
  const total = busy.reduce((sum, { hitCount = 0 }) => sum + hitCount, 0);
  const shares = Object.fromEntries(Object.keys(PLACES).map((place) => [place, 0]));
  const callersPlace = new Map<number, string>();
  // V8 lists a caller before what it calls.
  for (const { id, callFrame, hitCount = 0, children = [] } of busy) {
    const place = Object.entries(PLACES).find(([, fits]) => fits(callFrame))?.[0] ?? callersPlace.get(id) ?? '';
    for (const child of children) callersPlace.set(child, place);
    shares[place] = (shares[place] ?? 0) + hitCount / total;
  }
  return shares;
}
