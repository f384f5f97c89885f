import type { ServerHttp2Stream } from 'node:http2';
import { status } from '@grpc/grpc-js';
import { HandfastError } from '@handfast/base';
import type { OpenCall, ServedSession } from './session.ts';

const HEALTH_BYTES = 1024;
const HEALTH_CALLS = 100;

/** Health is open to peers that have no rule, so it gives them little room. */
export function confineHealthCall(call: OpenCall, stream: ServerHttp2Stream, served: ServedSession): void {
  let bytes = 0;
  stream.on('data', ({ length }: Buffer) => {
    if ((bytes += length) <= HEALTH_BYTES) return;
    const problem = `A health check has more than ${HEALTH_BYTES} bytes`;
    call.end(new HandfastError('MESSAGE_TOO_LARGE', problem, 'Send plain health checks, a few at a time.'));
  });
  stream.once('close', () => served.healthCalls--);
  if (++served.healthCalls <= HEALTH_CALLS) return;
  const problem = `This connection has ${HEALTH_CALLS} health checks open`;
  call.end(new HandfastError('CONNECTION_LIMIT', problem, 'End some first.'), status.RESOURCE_EXHAUSTED);
}
