import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { HandfastError, printable } from '@handfast/identity';
import { context, ROOT_CONTEXT } from '@opentelemetry/api';
import type { CallSpan } from './tracing.ts';

export const REQUEST_ID = 'x-request-id';

/** What a request hands on to the calls that are made on its behalf. */
export class RequestScope {
  readonly id: string;
  readonly span: CallSpan | undefined;
  deadline: number;
  isCancelled = false;
  /** Held so that a signal made by `AbortSignal.timeout` is not collected before it fires. */
  signal: AbortSignal | undefined;
  #listeners: Set<() => void> | undefined;

  /** An ID that could not safely stand in a log or a header is replaced. */
  constructor(id: unknown, deadline: number, span?: CallSpan) {
    this.id = typeof id === 'string' && /^[\w.-]{1,128}$/.test(id) ? id : randomUUID();
    this.deadline = deadline;
    this.span = span;
  }

  /** Far cheaper than an AbortSignal, which every call would otherwise pay for. */
  onCancel(listener: () => void): void {
    (this.#listeners ??= new Set()).add(listener);
  }

  offCancel(listener: () => void): void {
    this.#listeners?.delete(listener);
  }

  cancel(): void {
    this.isCancelled = true;
    for (const listener of this.#listeners ?? []) listener();
    this.#listeners = undefined;
  }

  /** The request has been answered. Work that it left running is no longer bound by its deadline. */
  finish(): void {
    this.deadline = Infinity;
  }
}

const storage = new AsyncLocalStorage<RequestScope | undefined>();

export const currentScope = (): RequestScope | undefined => storage.getStore();

/** Pass undefined for work that many requests share, such as a connection, lest it belong to the first for ever. */
export function inScope<T>(scope: RequestScope | undefined, work: () => T, span = scope?.span): T {
  if (scope && !span) return storage.run(scope, work);
  return context.with(span?.context ?? ROOT_CONTEXT, () => storage.run(scope, work));
}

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
  const scope = new RequestScope(id ?? requestId(), deadlineAfter(timeout));
  if (signal?.aborted) scope.cancel();
  else if (signal) follow(signal, scope);
  return inScope(scope, work);
}

/** The ID of the request being handled, which is the same in every service that it passes through. */
export function requestId(): string | undefined {
  return currentScope()?.id;
}

export function deadlineAfter(timeout: number | undefined): number {
  if (timeout === undefined) return Infinity;
  if (typeof timeout === 'number' && timeout >= 0) return Date.now() + timeout;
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
