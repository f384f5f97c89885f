import { randomUUID } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http2';
import { type CallCredentials, type InterceptingListener, Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { HandfastError, messageOf, printable } from '@handfast/identity';
import { type Limits, MAX_TIMER_MS } from '../limits.ts';
import type { CallRecord } from '../outbound/call-record.ts';
import type { Pool, Taker } from '../outbound/pool.ts';
import { type Fate, isPassing, Retries } from '../outbound/retry.ts';
import { inScope, REQUEST_ID, type RequestScope } from '../request-scope.ts';
import { Attempt, type AttemptListener } from './attempt.ts';
import { statusOfFault } from './call-status.ts';
import { frame, tooLarge } from './frames.ts';
import type { GrpcLink } from './grpc-link.ts';
import { Outbox } from './outbox.ts';

export interface Method {
  readonly path: string;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  readonly isIdempotent: boolean;
}

export interface CallPlan {
  readonly service: string;
  readonly pool: Pool<GrpcLink>;
  readonly limits: Limits;
  readonly method: Method;
  readonly deadline: number;
  readonly scope: RequestScope | undefined;
  onEnd(): void;
}

const WAIT_FOR_READY_MS = 200;

/** One call as a grpc-js client sees it, over as many attempts as are safe. */
export class MeshCall implements AttemptListener {
  readonly inbox: Buffer[] = [];
  readonly #plan: CallPlan;
  readonly #outbox: Outbox;
  readonly #retries: Retries;
  readonly #taker: Taker<GrpcLink> = (result) => this.#onLink(result);
  readonly #asCaller = (work: () => void) => inScope(this.#plan.scope, work, this.#record?.span);
  readonly #onCancel = () =>
    this.cancelWithStatus(status.CANCELLED, '[CANCELLED] The request that made this call was cancelled');
  #listener: InterceptingListener | undefined;
  #metadata = new Metadata();
  #credentials: CallCredentials | undefined;
  #record: CallRecord | undefined;
  #attempt: Attempt | undefined;
  #peer: string;
  #requestId: string | undefined;
  #deadlineTimer: NodeJS.Timeout | undefined;
  #retryTimer: NodeJS.Timeout | undefined;
  #wantsMessage = false;
  #isIdempotent = false;
  /** An idempotent call shows its single answer only once that is whole, so that it can be tried again until then. */
  #heldHeaders: Metadata | undefined;
  /** It waits here until the messages before it have been read. */
  #result: StatusObject | undefined;
  #isOver = false;

  constructor(plan: CallPlan) {
    this.#plan = plan;
    this.#peer = plan.service;
    this.#outbox = new Outbox(plan.method.requestStream);
    this.#retries = new Retries(plan.pool.budget);
  }

  start(metadata: Metadata, listener: InterceptingListener): void {
    const { deadline, scope, service, method, pool } = this.#plan;
    this.#listener = listener;
    if (this.#result) return this.#report(this.#result);
    this.#metadata = metadata.clone();
    this.#isIdempotent = method.isIdempotent || metadata.getOptions().idempotentRequest === true;
    this.#record = pool.record({ protocol: 'grpc', path: method.path }, method.requestStream || method.responseStream);

    if (scope?.isCancelled) return this.#onCancel();
    scope?.onCancel(this.#onCancel);
    const left = deadline - Date.now();
    if (left <= 0) return this.#timeOut(0);
    if (left <= MAX_TIMER_MS) this.#deadlineTimer = setTimeout(() => this.#timeOut(left), left);

    if (!this.#credentials) return this.#acquire();
    const url = `https://${service}${method.path.slice(0, method.path.lastIndexOf('/'))}`;
    this.#credentials.generateMetadata({ method_name: method.path, service_url: url }).then(
      (more) => {
        this.#metadata.merge(more);
        this.#acquire();
      },
      (error: unknown) =>
        this.cancelWithStatus(status.UNAUTHENTICATED, `The call's credentials failed: ${messageOf(error)}`),
    );
  }

  sendMessageWithContext({ callback }: { callback?: (error?: Error | null) => void }, message: Buffer): void {
    const limit = this.#plan.limits.messageBytes;
    if (message.length > limit) this.#finish(statusOfFault(tooLarge(message.length, limit)));
    if (!this.#result) this.#outbox.add(frame(message), callback && (() => callback()));
  }

  halfClose(): void {
    if (!this.#result) this.#outbox.halfClose();
  }

  startRead(): void {
    this.#wantsMessage = true;
    // The reader may be inside its own `push`, and expects to be called afresh.
    if (this.inbox.length > 0) process.nextTick(() => this.onMessages());
    else this.#attempt?.setReading(true);
  }

  cancelWithStatus(code: status, details: string): void {
    this.inbox.length = 0;
    this.#finish({ code, details, metadata: new Metadata() });
  }

  setCredentials(credentials: CallCredentials): void {
    this.#credentials = credentials;
  }

  getPeer = (): string => this.#peer;
  getCallNumber = (): number => 0;
  getAuthContext = (): { transportSecurityType: string } => ({ transportSecurityType: 'ssl' });

  onHeaders(metadata: Metadata): void {
    this.#heldHeaders = metadata;
    if (!this.#isIdempotent || this.#plan.method.responseStream) this.#showHeaders();
  }

  onMessages(): void {
    if (this.#heldHeaders && this.inbox.length <= 1) return;
    this.#showHeaders();
    while (!this.#isOver && (this.#wantsMessage || !this.#plan.method.responseStream) && this.inbox.length > 0) {
      this.#wantsMessage = false;
      this.#deliver();
    }
    if (this.inbox.length === 0 && this.#result) this.#finish(this.#result);
    else if (this.#plan.method.responseStream) this.#attempt?.setReading(this.inbox.length === 0);
  }

  onEnd(result: StatusObject, fate: Fate | undefined): void {
    this.#attempt = undefined;
    this.#outbox.sendOn(undefined);
    const { method, deadline } = this.#plan;
    const delay =
      fate && this.#outbox.canReplay ? this.#retries.delayAfter(fate, this.#isIdempotent, deadline) : undefined;
    if (delay !== undefined) {
      [this.#heldHeaders, this.inbox.length] = [undefined, 0];
      this.#retryTimer = setTimeout(() => this.#acquire(), delay);
      return;
    }
    this.#showHeaders();
    if (result.code === status.OK && method.responseStream && this.inbox.length > 0) this.#result = result;
    else this.#finish(result);
  }

  #showHeaders(): void {
    const metadata = this.#heldHeaders;
    if (!metadata) return;
    this.#heldHeaders = undefined;
    this.#outbox.commit();
    this.#asCaller(() => this.#listener?.onReceiveMetadata(metadata));
  }

  #acquire(): void {
    if (!this.#isOver) this.#plan.pool.acquire(this.#taker);
  }

  #onLink(link: GrpcLink | HandfastError): void {
    const { method, limits } = this.#plan;
    if (link instanceof HandfastError) {
      if (this.#metadata.getOptions().waitForReady && link.code !== 'CLOSED')
        this.#retryTimer = setTimeout(() => this.#acquire(), WAIT_FOR_READY_MS);
      else this.onEnd(statusOfFault(link), isPassing(link) ? 'unsent' : undefined);
      return;
    }
    this.#peer = link.connection.address;
    try {
      this.#attempt = new Attempt(link, this.#headers(), method.requestStream, limits.messageBytes, this);
    } catch (error) {
      const isClosing = link.session.closed || link.session.destroyed;
      if (isClosing) link.spend();
      link.release();
      const fault = new HandfastError(
        'PROTOCOL_ERROR',
        `The call could not be started: ${printable(messageOf(error))}`,
        'Check its metadata.',
      );
      return this.onEnd(statusOfFault(fault), isClosing ? 'declined' : undefined);
    }
    this.#outbox.sendOn(this.#attempt);
  }

  #headers(): OutgoingHttpHeaders {
    const { service, method, deadline, scope } = this.#plan;
    const headers = Object.assign(this.#metadata.toHttp2Headers(), this.#record?.span?.headers());
    headers[REQUEST_ID] ??= this.#requestId ??= scope?.id ?? randomUUID();
    headers[':method'] = 'POST';
    headers[':path'] = method.path;
    headers[':authority'] = service;
    headers['content-type'] = 'application/grpc';
    headers['te'] = 'trailers';
    // Rounded up, so that this side's timer, which knows more to say, fires first. The header holds eight digits.
    const left = Math.max(1, Math.ceil(deadline - Date.now()) + 1);
    if (left < MAX_TIMER_MS - 1000) headers['grpc-timeout'] = left < 1e8 ? `${left}m` : `${Math.ceil(left / 1000)}S`;
    return headers;
  }

  #timeOut(ms: number): void {
    const { service, method } = this.#plan;
    const problem = `${service} did not ${this.#attempt ? 'finish' : 'take'} ${method.path.slice(1)} in ${Math.round(ms)} ms`;
    this.inbox.length = 0;
    this.#finish(
      statusOfFault(
        new HandfastError('TIMEOUT', problem, 'See its log, or allow a later deadline.'),
        status.DEADLINE_EXCEEDED,
      ),
    );
  }

  #deliver(): void {
    const message = this.inbox.shift();
    this.#asCaller(() => this.#listener?.onReceiveMessage(message));
  }

  #finish(result: StatusObject): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#result = result;
    clearTimeout(this.#deadlineTimer);
    clearTimeout(this.#retryTimer);
    this.#plan.scope?.offCancel(this.#onCancel);
    this.#plan.pool.withdraw(this.#taker);
    this.#attempt?.stop();
    this.#outbox.commit();
    this.#record?.end(result.details.startsWith('[POLICY_DENIED]') ? 'denied' : (status[result.code] ?? 'UNKNOWN'));
    this.#plan.onEnd();
    // A failure does not wait for a reader that may never come, and loses none of the messages before it.
    while (this.inbox.length > 0) this.#deliver();
    this.#report(result);
  }

  /** Never in the tick that started the call, since the caller has not attached its listeners yet. */
  #report(result: StatusObject): void {
    const listener = this.#listener;
    if (listener) this.#asCaller(() => process.nextTick(() => listener.onReceiveStatus(result)));
  }
}
