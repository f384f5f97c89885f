import type { IncomingHttpHeaders } from 'node:http2';
import { SOFT_TIMEOUT, timeoutIn } from '../request-scope.ts';

/**
 * Takes a call's soft timeout out of its headers. A unary call repeats it as `grpc-timeout` for the sake of other
 * servers, and that goes too, or grpc-js would enforce it. A stream's `grpc-timeout` is its caller's own.
 */
export function takeSoftTimeout(headers: IncomingHttpHeaders, isKin: boolean, isUnary: boolean): number | undefined {
  if (headers[SOFT_TIMEOUT] === undefined) return undefined;
  const ms = isKin ? timeoutIn(headers[SOFT_TIMEOUT]) : undefined;
  delete headers[SOFT_TIMEOUT];
  // An older release passes on the soft timeout of another call, if its handler forwards metadata.
  const firmMs = timeoutIn(String(headers['grpc-timeout']).replace(/m$/, '')) ?? Infinity;
  if (ms === undefined || firmMs < ms) return undefined;
  if (isUnary) delete headers['grpc-timeout'];
  return ms;
}
