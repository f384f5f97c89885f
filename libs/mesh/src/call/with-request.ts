import { isPromise } from 'node:util/types';
import { elapsedTime, HandfastError, printable } from '@handfast/base';
import { followSignal } from './follow-signal.ts';
import { currentScope, inScope, requestId, RequestScope } from './request-scope.ts';

export interface RequestOptions {
  /** Default: the ID of the request being handled, or a new one. */
  readonly id?: string | undefined;
  /** Cancels the mesh calls made inside. */
  readonly signal?: AbortSignal | undefined;
  /** Milliseconds that the mesh calls made inside have, all together. */
  readonly timeout?: number | undefined;
}

/**
 * Runs `work` as one request: the mesh calls that it makes share an ID, a deadline and a cancellation. Inside a
 * handler, it also frees `work` from the caller's deadline and cancellation.
 */
export function withRequest<T>(options: RequestOptions, work: () => T): T {
  const { id, timeout } = options;
  const signal = signalIn(options);
  const scope = new RequestScope(id ?? requestId(), {
    deadline: deadlineAfter(timeout) ?? Infinity,
    kind: 'explicit',
    parent: currentScope(),
  });
  if (signal?.aborted) scope.cancel();
  else if (signal) followSignal(signal, scope);
  const result = inScope(scope, work);
  if (!isPromise(result)) scope.finish();
  // Listening to a promise would hide its rejection from Node, so a new one is returned, unless this one has extras.
  else if ((signal || timeout !== undefined) && Object.keys(result).length === 0)
    return result.finally(() => scope.finish()) as T;
  return result;
}

export function deadlineAfter(timeout: number | undefined): number | undefined {
  if (timeout === undefined) return undefined;
  if (typeof timeout === 'number' && timeout >= 0) return elapsedTime() + timeout;
  throw new HandfastError(
    'INVALID_ARGUMENT',
    `The timeout is ${printable(String(timeout))}`,
    'Give a number of milliseconds.',
  );
}

export function signalIn({ signal }: { readonly signal?: AbortSignal | null | undefined }): AbortSignal | undefined {
  if (!signal || typeof signal.addEventListener === 'function') return signal || undefined;
  throw new HandfastError('INVALID_ARGUMENT', 'The signal is not an AbortSignal', "Pass the controller's `signal`.");
}
