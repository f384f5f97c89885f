import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { elapsedTime, Timer } from '@handfast/base';
import { context, ROOT_CONTEXT } from '@opentelemetry/api';
import type { CallSpan } from './tracing.ts';

export const REQUEST_ID = 'x-request-id';

/**
 * Repeats the usual timeout header if that deadline may yet move: it is inherited, or is the default, which skips stalls.
 * The caller cancels the call when the time comes. An older release may forward it from another call, with another value.
 */
export const SOFT_TIMEOUT = 'handfast-soft-timeout';

/** A caller that gives up at its deadline is heard from slightly before the deadline that it sent. */
const EARLY_MS = 20;

export type Ending = 'cancelled' | 'expired';

export interface Terms {
  /** On the clock of `elapsedTime`. */
  readonly deadline: number;
  /** A handler's request has a `firm` or a `soft` deadline. One that `withRequest` made is `explicit`. */
  readonly kind: 'firm' | 'soft' | 'explicit';
  readonly span?: CallSpan | undefined;
  /** The scope that `withRequest` was called in. */
  readonly parent?: RequestScope | undefined;
}

let lineages = 0;

/** What a request hands on to the calls that are made on its behalf. */
export class RequestScope {
  readonly id: string;
  readonly kind: Terms['kind'];
  readonly span: CallSpan | undefined;
  /** Shared by a request and the scopes that are started inside it. Unlike the ID, no peer can choose it. */
  readonly lineage: number;
  /** Whether the handler has answered, or the work of `withRequest` is over. */
  isDone = NOT_YET;
  /** Held so that a signal made by `AbortSignal.timeout` is not collected before it fires. */
  signal: AbortSignal | undefined;
  readonly #deadline: number;
  #cancelledAt = Infinity;
  #listeners: Set<(ending: Ending) => void> | undefined;
  #timer: Timer | undefined;

  /** An ID that could not safely stand in a log or a header is replaced. */
  constructor(id: unknown, { deadline, kind, span, parent }: Terms) {
    this.id = typeof id === 'string' && /^[\w.-]{1,128}$/.test(id) ? id : randomUUID();
    this.#deadline = deadline;
    this.kind = kind;
    this.span = span;
    this.lineage = parent?.lineage ?? ++lineages;
  }

  /** A soft deadline that has passed without a cancellation has been lifted. */
  get deadline(): number {
    return this.kind === 'soft' && this.#deadline <= elapsedTime() ? Infinity : this.#deadline;
  }

  get ending(): Ending | undefined {
    if (this.#endedAt > elapsedTime()) return undefined;
    return this.#endedAt < this.#deadline - EARLY_MS ? 'cancelled' : 'expired';
  }

  /**
   * Whether a call that is made now shares the request's fate. A timer that a handler started has the request's
   * context for ever, so a dead request lets go after `lapseMs`.
   */
  binds(lapseMs: number): boolean {
    const hasLapsed = elapsedTime() - this.#endedAt >= lapseMs;
    return this.kind === 'explicit' ? !(hasLapsed && this.isDone()) : !hasLapsed && !this.isDone();
  }

  /** Far cheaper than an AbortSignal, which every call would otherwise pay for. */
  watch(listener: (ending: Ending) => void): void {
    (this.#listeners ??= new Set()).add(listener);
    if (this.kind !== 'soft' && this.#deadline < Infinity)
      this.#timer ??= new Timer(this.#deadline - elapsedTime(), () => this.#tell(), elapsedTime).unref();
  }

  unwatch(listener: (ending: Ending) => void): void {
    if (!this.#listeners?.delete(listener) || this.#listeners.size > 0) return;
    this.#timer?.clear();
    this.#timer = undefined;
  }

  cancel(): void {
    this.#cancelledAt = Math.min(this.#cancelledAt, elapsedTime());
    this.#tell();
  }

  finish(): void {
    this.isDone = DONE;
  }

  get #endedAt(): number {
    return this.kind === 'soft' ? this.#cancelledAt : Math.min(this.#cancelledAt, this.#deadline);
  }

  #tell(): void {
    if (this.kind !== 'explicit' && this.isDone()) return;
    for (const listener of this.#listeners ?? []) listener(this.ending ?? 'expired');
  }
}

const [NOT_YET, DONE] = [(): boolean => false, (): boolean => true];

const storage = new AsyncLocalStorage<RequestScope | undefined>();
const nobody = new AsyncResource('handfast');

export const currentScope = (): RequestScope | undefined => storage.getStore();

export function inScope<T>(scope: RequestScope | undefined, work: () => T): T {
  if (scope && !scope.span) return storage.run(scope, work);
  return context.with(scope?.span?.context ?? ROOT_CONTEXT, () => storage.run(scope, work));
}

/** Undoes any `withRequest` on the way from `scope` to here. A span or baggage that was set on that way stays. */
export function backInScope<T>(scope: RequestScope | undefined, work: () => T): T {
  const current = currentScope();
  if (current === scope) return work();
  return current?.lineage === scope?.lineage ? storage.run(scope, work) : inScope(scope, work);
}

/** For work that many requests share, such as a connection, lest it have the first one's async context for ever. */
export const detached = <T>(work: () => T): T => nobody.runInAsyncScope(inScope<T>, undefined, undefined, work);

/** The ID of the request being handled, which is the same in every service that it passes through. */
export function requestId(): string | undefined {
  return currentScope()?.id;
}
