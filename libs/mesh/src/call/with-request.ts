import { isPromise } from 'node:util/types';
import { elapsedTime, HandfastError, printable } from '@handfast/base';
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
export function withRequest<T>({ id, signal, timeout }: RequestOptions, work: () => T): T {
  const scope = new RequestScope(id ?? requestId(), {
    deadline: deadlineAfter(timeout) ?? Infinity,
    kind: 'explicit',
    parent: currentScope(),
  });
  if (signal?.aborted) scope.cancel();
  else if (signal) follow(signal, scope);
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

const followers = new WeakMap<AbortSignal, Set<WeakRef<RequestScope>>>();
const forget = new FinalizationRegistry<{ scopes: Set<WeakRef<RequestScope>>; reference: WeakRef<RequestScope> }>(
  ({ scopes, reference }) => scopes.delete(reference),
);

/** One signal may outlive any number of scopes, so it gets one listener, and holds none of them alive. */
function follow(signal: AbortSignal, scope: RequestScope): void {
  scope.signal = signal;
  const scopes = followers.get(signal) ?? listenTo(signal);
  const reference = new WeakRef(scope);
  scopes.add(reference);
  forget.register(scope, { scopes, reference });
}

function listenTo(signal: AbortSignal): Set<WeakRef<RequestScope>> {
  const scopes = new Set<WeakRef<RequestScope>>();
  followers.set(signal, scopes);
  signal.addEventListener('abort', () => scopes.forEach((reference) => reference.deref()?.cancel()), { once: true });
  return scopes;
}
