import { randomUUID } from 'node:crypto';
import { HandfastError, printable } from '@handfast/identity';
import { deadlineAfter, REQUEST_ID, type RequestScope } from '../request-scope.ts';
import { TIMEOUT } from './mesh-headers.ts';
import { type RequestBody, requestBody } from './request-body.ts';

export interface FetchInit extends Pick<RequestInit, 'method' | 'headers' | 'signal'> {
  readonly body?: RequestInit['body'] | AsyncIterable<Uint8Array>;
  /** Accepted for code written against the standard `fetch`. Bodies always stream both ways. */
  readonly duplex?: 'half' | undefined;
  /** Milliseconds for the whole exchange, body included. Without it, the response has to begin within `limits.callMs`. */
  readonly timeout?: number | undefined;
}

/** The arguments of `fetch`, checked. */
export interface MeshRequest {
  readonly service: string;
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body: RequestBody;
  readonly signal: AbortSignal | undefined;
  readonly scope: RequestScope | undefined;
  readonly deadline: number;
  readonly isIdempotent: boolean;
}

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE']);
/** These describe one hop. A proxy that passes on what it received would otherwise send them along. */
const NOT_PASSED_ON = new Set([
  'connection',
  'keep-alive',
  'transfer-encoding',
  'upgrade',
  'expect',
  'te',
  'proxy-connection',
  TIMEOUT,
]);

export function meshRequest(
  service: string,
  path: string,
  init: FetchInit,
  scope: RequestScope | undefined,
): MeshRequest {
  if (typeof path !== 'string' || !path.startsWith('/')) {
    throw invalid(
      `The path "${printable(String(path))}" does not start with a slash`,
      "Call it like this: mesh.fetch('inventory', '/products')",
    );
  }
  const method = (init.method ?? 'GET').toUpperCase();
  if (!/^[A-Z-]+$/.test(method) || method === 'CONNECT')
    throw invalid(`"${printable(method)}" is not a method that fetch can send`, 'Use GET, POST or the like.');
  if ((method === 'GET' || method === 'HEAD') && init.body !== undefined && init.body !== null)
    throw invalid(`A ${method} request cannot have a body`, 'Set the method.');

  const body = requestBody(init.body);
  const headers: Record<string, string> = { host: service, [REQUEST_ID]: scope?.id ?? randomUUID() };
  if (body.contentType !== undefined) headers['content-type'] = body.contentType;
  for (const [name, value] of init.headers ? checkedHeaders(init.headers) : [])
    if (!NOT_PASSED_ON.has(name)) headers[name] = value;
  if (!body.isStream) delete headers['content-length'];

  return {
    service,
    method,
    // Dot segments are sent as they are, for the server to refuse. Resolving them here would let a user's text climb the path.
    path: path.replace(/[^\x21-\x7e]+/g, (text) =>
      Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'),
    ),
    headers,
    body,
    signal: init.signal ?? undefined,
    scope,
    deadline: Math.min(deadlineAfter(init.timeout), scope?.deadline ?? Infinity),
    isIdempotent: IDEMPOTENT.has(method),
  };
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
