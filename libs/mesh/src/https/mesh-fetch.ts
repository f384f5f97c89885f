import { HandfastError } from '@handfast/identity';
import { pathIn } from '@handfast/topology';
import { resultOfHttp } from '../call-result.ts';
import type { Limits } from '../limits.ts';
import type { Pool } from '../outbound/pool.ts';
import { type Answer, Exchange } from './exchange.ts';
import type { HttpsLink } from './https-link.ts';
import { CODE } from './mesh-headers.ts';
import type { MeshRequest } from './mesh-request.ts';
import { headersOf, nativeResponse, wholeResponse } from './whole-response.ts';

const WITHOUT_BODY = new Set([204, 205, 304]);

export async function meshFetch(pool: Pool<HttpsLink>, request: MeshRequest, limits: Limits): Promise<Response> {
  const record = pool.record({ protocol: 'https', method: request.method, path: pathIn(request.path) }, false);
  Object.assign(request.headers, record.span?.headers());
  let answer: Answer;
  try {
    answer = await new Exchange(pool, request, limits).answer;
  } catch (error) {
    record.end(request.signal?.aborted || request.scope?.isCancelled ? 'aborted' : 'error');
    throw error;
  }
  record.end(answer.headers[CODE] === 'POLICY_DENIED' ? 'denied' : resultOfHttp(answer.status), answer.status);
  if (answer.status > 599) {
    throw new HandfastError(
      'PROTOCOL_ERROR',
      `${request.service} answered with the status ${answer.status}`,
      'Have it use a status below 600.',
    );
  }
  const { status, headers } = answer;
  const url = `https://${request.service}${request.path}`;
  const statusText = /^[\t\x20-\x7e]*$/.test(answer.statusText) ? answer.statusText : '';
  const body = request.method === 'HEAD' || WITHOUT_BODY.has(status) ? null : decoded(answer);
  return body instanceof Uint8Array
    ? wholeResponse({ url, status, statusText, headers }, body)
    : nativeResponse({ url, status, statusText, headers: headersOf(headers) }, body);
}

/** The mesh asks for no compression, but a caller may, and the standard `fetch` undoes it. */
function decoded({ headers, body }: Answer): Uint8Array | ReadableStream<Uint8Array> {
  const bytes = body.take();
  const encoding = headers['content-encoding'];
  if (encoding !== 'gzip' && encoding !== 'deflate') return bytes;
  const stream = bytes instanceof Uint8Array ? new Blob([bytes]).stream() : bytes;
  return stream.pipeThrough<Uint8Array>(new DecompressionStream(encoding));
}
