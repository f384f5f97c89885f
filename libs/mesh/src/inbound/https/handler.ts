import type { IncomingMessage, ServerResponse } from 'node:http';
import { HandfastError } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import { answer } from './answers.ts';
import { type AnyListener, FETCH_HANDLER_FIX } from './application.ts';

/** Runs the program's listeners. One that throws or rejects fails its request, and not the process. */
export function handle(
  { log }: Pick<Member, 'log'>,
  listeners: readonly AnyListener[],
  request: IncomingMessage,
  response: ServerResponse,
): void {
  const fail = (err: unknown, problem = 'The handler threw an error') => {
    log.error({ err }, 'An HTTPS handler failed');
    if (!response.headersSent)
      answer(response, 500, new HandfastError('HANDLER_FAILED', problem, "The server's log has it."));
    else if (!response.writableEnded) response.destroy();
  };
  const check = (result: unknown) => {
    if (response.headersSent || !isUnreadResponse(result)) return;
    const problem = 'The handler returned a Response, and did not answer';
    fail(new HandfastError('INVALID_ARGUMENT', problem, FETCH_HANDLER_FIX), problem);
  };
  try {
    for (const listener of listeners) {
      const result = listener(request, response);
      if (typeof result === 'object' && result !== null && 'then' in result) Promise.resolve(result).then(check, fail);
      else check(result);
    }
  } catch (error) {
    fail(error);
  }
}

/** By shape, since adapters replace the global class. A handler that is passing a body on has locked it. */
function isUnreadResponse(result: unknown): boolean {
  if (typeof result !== 'object' || result === null || !('bodyUsed' in result && 'status' in result)) return false;
  const { bodyUsed, body } = result as Response;
  return !bodyUsed && !body?.locked;
}
