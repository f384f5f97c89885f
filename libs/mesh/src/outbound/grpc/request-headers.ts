import type { OutgoingHttpHeaders } from 'node:http2';
import type { Metadata } from '@grpc/grpc-js';
import { elapsedTime, MAX_TIMER_MS } from '@handfast/base';
import { SOFT_TIMEOUT } from '../../call/request-scope.ts';
import { ACCEPTED_ENCODINGS, type Compression } from '../../wire/grpc/compression.ts';
import type { CallDeadline } from '../call-deadline.ts';

export interface RequestLine {
  readonly host: string;
  readonly path: string;
  readonly isUnary: boolean;
  readonly compression: Compression | undefined;
}

/** The headers of one attempt. Metadata may be forwarded from another call, so it has no say in the transport's own. */
export function requestHeaders(
  metadata: Metadata,
  { host, path, isUnary, compression }: RequestLine,
  { firm, isSoft, leftMs }: CallDeadline,
  isHandfast: boolean,
): OutgoingHttpHeaders {
  const headers = metadata.toHttp2Headers();
  headers[':method'] = 'POST';
  headers[':path'] = path;
  headers[':authority'] = host;
  headers['content-type'] = 'application/grpc';
  headers['te'] = 'trailers';
  headers['user-agent'] = 'grpc-node-js/handfast';
  headers['grpc-accept-encoding'] = ACCEPTED_ENCODINGS;
  set(headers, 'grpc-encoding', compression);

  // A server ends the call at `grpc-timeout`, and a stream has to be able to outlive the request that opened it.
  const ms = msOnWire(isUnary ? leftMs : firm - elapsedTime());
  // The header holds eight digits.
  const timeout = ms && (ms < 1e8 ? `${ms}m` : `${Math.ceil(ms / 1000)}S`);
  set(headers, 'grpc-timeout', timeout);
  set(headers, SOFT_TIMEOUT, isHandfast && isUnary && isSoft ? timeout : undefined);
  return headers;
}

/** Rounded up, so that this side's timer, which knows more to say, fires first. */
function msOnWire(left: number): number | undefined {
  return left < MAX_TIMER_MS - 2000 ? Math.max(1, Math.ceil(left) + 1) : undefined;
}

function set(headers: OutgoingHttpHeaders, name: string, value: string | number | undefined): void {
  if (value !== undefined) headers[name] = value;
  else if (name in headers) delete headers[name];
}
