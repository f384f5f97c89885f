import { elapsedTime, HandfastError, Timer } from '@handfast/base';
import { currentScope, type Ending, type RequestScope } from '../call/request-scope.ts';
import type { Member } from '../member/member.ts';

/** `timeout` is the call's own. The others are how the request that made it has ended. */
export type Expiry = 'timeout' | Ending;

export interface CallTerms {
  /** The program's deadline for this call, on the clock of `elapsedTime`. Infinity is a choice too. */
  readonly own: number | undefined;
  /** The limit for a call that has no deadline of its own, if its kind has one. */
  readonly defaultMs: number | undefined;
  readonly request: RequestScope | undefined;
  /** False where only the request's cancellation is inherited. */
  readonly inheritsDeadline?: boolean;
}

/** The request whose deadline and cancellation a call made now would inherit. */
export function bindingRequest({ inherits, limits }: Pick<Member, 'inherits' | 'limits'>): RequestScope | undefined {
  const scope = currentScope();
  return scope && (inherits || scope.kind === 'explicit') && scope.binds(limits.callMs) ? scope : undefined;
}

/** Everything that can end one outbound call before its answer: its deadline, the default, and its request. */
export class CallDeadline {
  /** The deadline that nothing lifts. */
  readonly firm: number;
  /** The request's, which is lifted when that is answered. */
  readonly soft: number;
  /** What `defaultMs` comes to. A request may allow its calls longer. */
  readonly defaultMs: number;
  readonly #terms: CallTerms;
  readonly #startedAt = elapsedTime();
  #timer: Timer | undefined;
  #end: ((expiry: Expiry) => void) | undefined;
  #onEnding: ((ending: Ending) => void) | undefined;

  constructor(terms: CallTerms) {
    const { own, defaultMs, request, inheritsDeadline = true } = terms;
    const inherited = request && inheritsDeadline ? request.deadline : Infinity;
    const isExplicit = request?.kind === 'explicit';
    this.#terms = terms;
    this.firm = Math.min(own ?? Infinity, isExplicit ? inherited : Infinity);
    this.soft = isExplicit ? Infinity : inherited;
    this.defaultMs =
      own !== undefined || defaultMs === undefined || this.firm < Infinity
        ? Infinity
        : Math.max(defaultMs, inherited < Infinity ? inherited - this.#startedAt : 0);
  }

  /** How long the call has had, for a message. */
  get ms(): number {
    return Math.max(0, Math.round(Math.min(Math.min(elapsedTime(), this.firm) - this.#startedAt, this.defaultMs)));
  }

  /** The milliseconds that are left, if nothing is lifted. */
  get leftMs(): number {
    return Math.min(this.defaultMs, Math.min(this.firm, this.soft) - elapsedTime());
  }

  /** Whether what would end the call first is the request's deadline or the default, which only this side can judge. */
  get isSoft(): boolean {
    return this.soft < this.firm || this.defaultMs < Infinity;
  }

  /** Why the call is over by now, if it is. */
  get expiry(): Expiry | undefined {
    const { own = Infinity, request } = this.#terms;
    const ending = request?.kind === 'explicit' || !request?.isDone() ? request?.ending : undefined;
    return ending ? this.#meaningOf(ending) : own <= elapsedTime() ? 'timeout' : undefined;
  }

  start(end: (expiry: Expiry) => void): void {
    const { own = Infinity } = this.#terms;
    this.follow(end);
    if (own < Infinity) this.#timer = new Timer(own - elapsedTime(), () => end('timeout'), elapsedTime);
    else if (this.defaultMs < Infinity) this.#timer = new Timer(this.defaultMs, () => end('timeout'));
  }

  /** Starts it with no timer, for a call that has no deadline of its own. `awaitAgain` starts the default limit. */
  follow(end: (expiry: Expiry) => void): void {
    this.#end = end;
    const { request } = this.#terms;
    if (!request) return;
    // V8 puts a function that is written straight into a property in the old heap, where it would keep the call alive.
    const onEnding = (ending: Ending) => end(this.#meaningOf(ending));
    this.#onEnding = onEnding;
    request.watch(onEnding);
  }

  /** The default limit starts afresh. */
  refreshDefault(): void {
    if (this.defaultMs < Infinity) this.#timer?.refresh();
  }

  /** The answer has begun. That meets the default limit, and a body that nobody reads must keep no process alive. */
  answered(): void {
    if (this.defaultMs < Infinity) this.#timer?.clear();
    else this.#timer?.unref();
  }

  /** What met the default limit has come to nothing, so that starts afresh. */
  awaitAgain(): void {
    if (this.defaultMs === Infinity) return;
    this.#timer?.clear();
    this.#timer = new Timer(this.defaultMs, () => this.#end?.('timeout'));
  }

  stop(): void {
    this.#timer?.clear();
    if (this.#onEnding) this.#terms.request?.unwatch(this.#onEnding);
  }

  #meaningOf(ending: Ending): Ending {
    return this.#terms.inheritsDeadline === false ? 'cancelled' : ending;
  }
}

/** `late` says what did not happen in time. */
export function expiryFault(expiry: Expiry, late: string, fix: string): HandfastError {
  const outlive = 'To let a call outlive its request, make it inside withRequest({}, …).';
  if (expiry === 'cancelled')
    return new HandfastError('CANCELLED', 'The request that made this call was cancelled', outlive);
  if (expiry === 'timeout') return new HandfastError('TIMEOUT', late, fix);
  return new HandfastError('TIMEOUT', `${late}, and the request that made this call has run out of time`, outlive);
}
