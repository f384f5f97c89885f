import { decodersFor } from './content-coding.ts';
import type { Answer } from './exchange.ts';
import type { MeshRequest } from './request.ts';
import { headersOf, nativeResponse, wholeResponse } from './whole-response.ts';

const WITHOUT_BODY = new Set([204, 205, 304]);

export function responseOf(answer: Answer, request: MeshRequest, url: string, redirected: boolean): Response {
  const { status, statusText, headers } = answer;
  const body = bodyOf(answer, request);
  return body instanceof Uint8Array
    ? wholeResponse({ url, redirected, status, statusText, headers }, body, request.signal)
    : nativeResponse({ url, redirected, status, statusText, headers: headersOf(headers) }, body);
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
