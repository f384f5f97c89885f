import { STATUS_CODES } from 'node:http';
import { status as grpc } from '@grpc/grpc-js';
import type { FastifyReply, RawServerBase, RouteGenericInterface } from 'fastify';
import { HandfastError } from 'handfast';

/** An answer for the user, as in RFC 9457. */
export class Problem extends Error {
  readonly status: number;
  readonly headers: Record<string, string | number>;

  constructor(status: number, detail: string, headers: Problem['headers'] = {}) {
    super(detail);
    this.status = status;
    this.headers = headers;
  }
}

// With these statuses a handler's details are written for the user. The mesh's own start with `[CODE]`.
// PERMISSION_DENIED and UNAUTHENTICATED are left out on purpose: they say that the gateway was refused, not the user.
const USERS_FAULT = new Map<unknown, number>([
  [grpc.INVALID_ARGUMENT, 400],
  [grpc.NOT_FOUND, 404],
  [grpc.FAILED_PRECONDITION, 409],
  [grpc.ALREADY_EXISTS, 422],
]);
const PASSING = new Set<unknown>([
  grpc.UNAVAILABLE,
  grpc.DEADLINE_EXCEEDED,
  grpc.CANCELLED,
  grpc.ABORTED,
  grpc.RESOURCE_EXHAUSTED,
  'FST_ERR_HANDLER_TIMEOUT',
]);

/** Tells the user what they can mend. Of other faults it says only whether trying again may help. */
export function problemFor(error: unknown): Problem {
  if (error instanceof Problem) return error;
  const {
    code,
    details = '',
    statusCode = 500,
    message,
    name,
  } = error as Error & { code?: unknown; details?: string; statusCode?: number };

  const status = USERS_FAULT.get(code);
  if (status && !details.startsWith('[')) return new Problem(status, details);
  if (statusCode < 500) return new Problem(statusCode, message);
  if (error instanceof HandfastError || PASSING.has(code) || name === 'TimeoutError') {
    return new Problem(503, 'The shop cannot do this right now. Try again in a moment.', { 'retry-after': 1 });
  }
  return new Problem(500, 'Something went wrong on our side.');
}

export function sendProblem<Server extends RawServerBase>(
  reply: FastifyReply<RouteGenericInterface, Server>,
  { status, message, headers }: Problem,
): void {
  const body = { title: STATUS_CODES[status], status, detail: message, requestId: reply.request.id };
  reply.code(status).headers(headers).type('application/problem+json').send(body);
}
