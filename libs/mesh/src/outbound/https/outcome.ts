import type { Outcome } from '../balancing/turn.ts';

/** What an answer says of the replica. `code` is that of one which the mesh made. */
export function outcomeOf(status: number, code: unknown): Outcome {
  if (status >= 500 || status < 100) return 'failed';
  if (status < 400) return 'ok';
  return code === undefined ? 'rejected' : 'refused';
}
