import { randomUUID } from 'node:crypto';
import { HandfastError, printable } from '@handfast/base';
import { REQUEST_ID, requestId, SOFT_TIMEOUT } from '../../call/request-scope.ts';
import { deadlineAfter, signalIn } from '../../call/with-request.ts';
import type { Member } from '../../member/member.ts';
import { TIMEOUT } from '../../wire/https/headers.ts';
import { bindingRequest, CallDeadline } from '../call-deadline.ts';
import { IDEMPOTENT_METHODS } from '../retry.ts';
import { type RequestBody, requestBody } from './request-body.ts';

export interface FetchInit extends Pick<RequestInit, 'method' | 'headers' | 'signal'> {
  readonly body?: RequestInit['body'] | AsyncIterable<Uint8Array>;
  /** Accepted for code written against the standard `fetch`. Bodies always stream both ways. */
  readonly duplex?: 'half' | undefined;
  /** Likewise. With a service and a path, no redirect is followed. */
  readonly redirect?: 'manual' | undefined;
  /** Milliseconds for the whole exchange, body included. Without it, the response has to begin within `limits.callMs`. */
  readonly timeout?: number | undefined;
}

/** The options of a `fetch`, checked. One that is redirected makes several requests of them. */
export interface Draft {
  readonly method: string;
  readonly headers: Iterable<[name: string, value: string]>;
  readonly body: RequestBody;
  readonly signal: AbortSignal | undefined;
  /** Its `timeout`, on the clock of `elapsedTime`. */
  readonly own: number | undefined;
  readonly id: string;
}

/** One request to one service. */
export interface MeshRequest {
  readonly service: string;
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body: RequestBody;
  readonly signal: AbortSignal | undefined;
  readonly deadline: CallDeadline;
  readonly isIdempotent: boolean;
}

/** These describe one hop. A proxy that passes on what it received would otherwise send them along. */
const NOT_PASSED_ON = new Set([
  'host',
  'connection',
  'keep-alive',
  'transfer-encoding',
  'upgrade',
  'expect',
  'te',
  'proxy-connection',
  TIMEOUT,
  SOFT_TIMEOUT,
]);

export function draftOf(init: Omit<FetchInit, 'redirect'>): Draft {
  const method = init.method?.toUpperCase() ?? 'GET';
  if (method !== 'GET' && (!/^[A-Z-]+$/.test(method) || method === 'CONNECT'))
    throw invalid(`"${printable(method)}" is not a method that fetch can send`, 'Use GET, POST or the like.');
  if ((method === 'GET' || method === 'HEAD') && init.body !== undefined && init.body !== null)
    throw invalid(`A ${method} request cannot have a body`, 'Set the method.');
  return {
    method,
    signal: signalIn(init),
    headers: init.headers ? checkedHeaders(init.headers) : [],
    own: deadlineAfter(init.timeout),
    id: requestId() ?? randomUUID(),
    body: requestBody(init.body),
  };
}

export function meshRequest(
  member: Pick<Member, 'inherits' | 'limits'>,
  service: string,
  path: string,
  { method, headers: given, body, signal, own, id }: Draft,
): MeshRequest {
  const headers: Record<string, string> = {
    host: service,
    accept: '*/*',
    'accept-language': '*',
    'sec-fetch-mode': 'cors',
    'user-agent': 'node',
    [REQUEST_ID]: id,
  };
  if (body.contentType !== undefined) headers['content-type'] = body.contentType;
  for (const [name, value] of given) if (!NOT_PASSED_ON.has(name)) headers[name] = value;
  if (body.length) headers['content-length'] = String(body.length);
  else if (body.length === 0 && 'content-length' in headers) delete headers['content-length'];

  return {
    service,
    method,
    path: targetOf(path),
    headers,
    body,
    signal,
    deadline: new CallDeadline({ own, defaultMs: member.limits.callMs, request: bindingRequest(member) }),
    isIdempotent: IDEMPOTENT_METHODS.has(method),
  };
}

/**
 * The path and query as a URL would spell them, without the fragment. Dot segments are sent as they are, for the server
 * to refuse: resolving them here would let a user's text climb the path.
 */
function targetOf(given: string): string {
  if (/^[\w/.~?=&%-]*$/.test(given)) return given;
  const [, path = '', query = ''] = /^([^?#]*)([^#]*)/.exec(given) ?? [];
  const escape = (text: string) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
  return path.replace(/[^\x21-\x7e]+|["<>`{}]/g, escape) + query.replace(/[^\x21-\x7e]+|["<>']/g, escape);
}

function checkedHeaders(given: NonNullable<FetchInit['headers']>): Headers {
  try {
    return new Headers(given);
  } catch {
    // The original message quotes the value, which may be a token.
    throw invalid(
      'A header has a name or a value that HTTP does not allow',
      'Leave out line breaks, and encode text beyond Latin-1.',
    );
  }
}

const invalid = (problem: string, fix: string) => new HandfastError('INVALID_ARGUMENT', problem, fix);
