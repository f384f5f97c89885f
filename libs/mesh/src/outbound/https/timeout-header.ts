import { elapsedTime, MAX_TIMER_MS } from '@handfast/base';
import { SOFT_TIMEOUT } from '../../call/request-scope.ts';
import type { Connection } from '../../connection/connection.ts';
import { TIMEOUT } from '../../wire/https/headers.ts';
import type { CallDeadline } from '../call-deadline.ts';

/** Tells the server how long is left, as of now. */
export function addTimeout(
  headers: Record<string, string>,
  { firm, soft }: CallDeadline,
  { isHandfast }: Connection,
): void {
  if (Math.min(firm, soft) === Infinity) return;
  const ms = String(Math.min(MAX_TIMER_MS, Math.max(0, Math.ceil(Math.min(firm, soft) - elapsedTime()))));
  headers[TIMEOUT] = ms;
  if (soft < firm && isHandfast) headers[SOFT_TIMEOUT] = ms;
}
