import { status, type StatusObject } from '@grpc/grpc-js';
import { isFailure, resultOfRefusal } from '../../call/result.ts';
import { codeIn } from '../../wire/grpc/status.ts';
import type { Outcome } from '../balancing/turn.ts';
import type { Fate } from '../retry.ts';

/** What a call's status says of the replica. `isAnswer` is false for a status that was made here. */
export function outcomeOf({ code, details }: StatusObject, fate: Fate | undefined, isAnswer: boolean): Outcome {
  if (code === status.OK) return 'ok';
  if (!isAnswer) return fate === 'unknown' ? 'lost' : 'dropped';
  if (isFailure(status[code] ?? 'UNKNOWN')) return 'failed';
  return resultOfRefusal(codeIn(details)) ? 'refused' : 'rejected';
}
