import type { IncomingHttpHeaders } from 'node:http2';
import { SOFT_TIMEOUT } from '../../call/request-scope.ts';

/** Takes a soft timeout out of a call's headers, and with it the `grpc-timeout` that grpc-js would enforce. */
export function takeSoftTimeout(headers: IncomingHttpHeaders, isHandfast: boolean): number | undefined {
  const soft = headers[SOFT_TIMEOUT];
  if (soft === undefined) return undefined;
  delete headers[SOFT_TIMEOUT];
  const [, amount, unit] = /^(\d{1,8})([mS])$/.exec(String(soft)) ?? [];
  if (!isHandfast || !amount || soft !== headers['grpc-timeout']) return undefined;
  delete headers['grpc-timeout'];
  return Number(amount) * (unit === 'S' ? 1000 : 1);
}
