import { HandfastError } from '@handfast/base';
import type { FetchInit } from './request.ts';

export interface UrlFetchInit
  extends Omit<RequestInit, 'body' | 'duplex'>, Pick<FetchInit, 'body' | 'duplex' | 'timeout'> {}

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
  return copyUnlessStreamed(request)?.arrayBuffer() ?? request.body;
}

/** The one way to tell the two apart: the standard refuses the mode `no-cors` to a body that was made of a stream. */
function copyUnlessStreamed(request: Request): Request | null {
  if (!(request instanceof Request)) return null;
  try {
    return new Request(request, { method: 'POST', mode: 'no-cors', signal: null });
  } catch {
    return null;
  }
}
