import { HandfastError, MIB } from '@handfast/base';
import type { FetchInit } from './request.ts';

export interface UrlFetchInit
  extends Omit<RequestInit, 'body' | 'duplex'>, Pick<FetchInit, 'body' | 'duplex' | 'timeout'> {}

/** A Request's body that comes in more pieces than one, such as a file, is held whole up to this size. */
const WHOLE_BYTES = 8 * MIB;

/** A Request's signal follows the program's only while that Request is alive. */
const requests = new WeakMap<AbortSignal, Request>();

/** By shape, since packages such as undici have a Request of their own. */
export const isRequest = (input: unknown): input is Request =>
  typeof input === 'object' && input !== null && 'url' in input && 'method' in input;

/** What a Request asks for, where `init` does not say otherwise. */
export async function initFrom(request: Request, init: UrlFetchInit): Promise<UrlFetchInit> {
  if (request.signal) requests.set(request.signal, request);
  const { method = request.method, signal = request.signal, headers = [...request.headers] } = init;
  const { redirect = request.redirect, integrity = request.integrity, timeout } = init;
  return { method, headers, signal, redirect, integrity, timeout, body: init.body ?? (await bodyOf(request)) };
}

/**
 * A Request shows every body as a stream. One that was not made of a stream is turned back into bytes, so that it is sent
 * with its length, and can be sent again.
 */
async function bodyOf(request: Request): Promise<FetchInit['body']> {
  if (!request.body) return null;
  if (request.bodyUsed || request.body.locked)
    throw new HandfastError('INVALID_ARGUMENT', 'The body has been read already', 'Make a new Request for each call.');
  const reader = bodyUnlessStreamed(request)?.getReader();
  if (!reader) return request.body;

  const chunks: Uint8Array[] = [];
  for (let bytes = 0; bytes <= WHOLE_BYTES || chunks.length < 2;) {
    const next = await reader.read();
    if (next.done) return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
    chunks.push(next.value);
    bytes += next.value.length;
  }
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = chunks.shift() ?? (await reader.read()).value;
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** The one way to tell the two apart: the standard refuses the mode `no-cors` to a body that was made of a stream. */
function bodyUnlessStreamed(request: Request): ReadableStream<Uint8Array> | null {
  if (!(request instanceof Request)) return null;
  try {
    return new Request(request, { method: 'POST', mode: 'no-cors', signal: null }).body;
  } catch {
    return null;
  }
}
