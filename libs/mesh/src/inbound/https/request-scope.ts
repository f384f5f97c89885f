import type { IncomingMessage, ServerResponse } from 'node:http';
import { elapsedTime, HandfastError } from '@handfast/base';
import type { Action } from '@handfast/topology';
import { inScope, REQUEST_ID, RequestScope, SOFT_TIMEOUT } from '../../call/request-scope.ts';
import { CallSpan } from '../../call/tracing.ts';
import type { Connection } from '../../connection/connection.ts';
import { TIMEOUT } from '../../wire/https/headers.ts';
import { rawHeader } from './raw-header.ts';

/** The scope that a request's headers ask for. */
export function scopeOf(
  request: IncomingMessage,
  { isHandfast }: Pick<Connection, 'isHandfast'>,
  action: Action | HandfastError,
): RequestScope {
  const { rawHeaders } = request;
  const timeout = rawHeader(rawHeaders, TIMEOUT);
  const hasTimeout = typeof timeout === 'string' && /^\d{1,10}$/.test(timeout);
  return new RequestScope(rawHeader(rawHeaders, REQUEST_ID), {
    deadline: hasTimeout ? elapsedTime() + Number(timeout) : Infinity,
    kind: hasTimeout && isHandfast && rawHeader(rawHeaders, SOFT_TIMEOUT) === timeout ? 'soft' : 'firm',
    span: action instanceof HandfastError ? undefined : CallSpan.inbound(action, () => request.headers),
  });
}

/** The scope is done once it is answered, and has the events of the body, whose socket belongs to no request. */
export function tieTo(scope: RequestScope, request: IncomingMessage, response: ServerResponse): void {
  const { emit } = request as { emit: (...event: unknown[]) => boolean };
  // V8 puts a function that is written straight into a property in the old heap, where it would keep the request alive.
  const isDone = () => response.writableEnded;
  const emitInScope = (...event: [name: string | symbol, ...unknown[]]) =>
    event[0] === 'error' || request.listenerCount(event[0]) > 0
      ? inScope(scope, () => emit.apply(request, event))
      : emit.apply(request, event);
  scope.isDone = isDone;
  request.emit = emitInScope;
}
