import { codeOf } from '@handfast/base';
import { pathIn } from '@handfast/topology';
import { resultOfHttp } from '../../call/result.ts';
import { CODE } from '../../wire/https/headers.ts';
import type { Pool } from '../pool.ts';
import { decodersFor } from './content-coding.ts';
import { type Answer, Exchange } from './exchange.ts';
import type { HttpsLink } from './link.ts';
import type { MeshRequest } from './request.ts';
import { headersOf, nativeResponse, wholeResponse } from './whole-response.ts';

const WITHOUT_BODY = new Set([204, 205, 304]);

export async function meshFetch(pool: Pool<HttpsLink>, request: MeshRequest): Promise<Response> {
  const record = pool.record({ protocol: 'https', method: request.method, path: pathIn(request.path) }, false);
  Object.assign(request.headers, record.span?.headers());
  let answer: Answer;
  try {
    answer = await new Exchange(pool, request).answer;
  } catch (error) {
    record.end(request.signal?.aborted || codeOf(error) === 'CANCELLED' ? 'aborted' : 'error');
    throw error;
  }
  record.end(answer.headers[CODE] === 'POLICY_DENIED' ? 'denied' : resultOfHttp(answer.status), answer.status);
  const { status, statusText, headers } = answer;
  const url = `https://${request.service}${request.path}`;
  const body = bodyOf(answer, request);
  return body instanceof Uint8Array
    ? wholeResponse({ url, status, statusText, headers }, body, request.signal)
    : nativeResponse({ url, status, statusText, headers: headersOf(headers) }, body);
}

function bodyOf(
  { status, headers, body }: Answer,
  { method, service, signal }: MeshRequest,
): Uint8Array | ReadableStream<Uint8Array> | null {
  let taken = null;
  try {
    if (method !== 'HEAD' && !WITHOUT_BODY.has(status))
      taken = body.take(decodersFor(headers['content-encoding'], service), signal);
    return taken;
  } finally {
    if (!taken) body.cancel();
  }
}
