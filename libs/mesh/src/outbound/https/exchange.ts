import { AsyncResource } from 'node:async_hooks';
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { codeOf, HandfastError, messageOf, printable } from '@handfast/base';
import { pathIn } from '@handfast/topology';
import type { Dispatcher } from 'undici';
import { onAbort } from '../../call/abort-listeners.ts';
import { socketFault } from '../../connection/socket-fault.ts';
import { CODE } from '../../wire/https/headers.ts';
import { Attempts } from '../attempts.ts';
import type { Expiry } from '../call-deadline.ts';
import type { CallRecord } from '../call-record.ts';
import type { Pool } from '../pool.ts';
import { type Fate, isPassing } from '../retry.ts';
import { headersTooLarge } from './http1-link.ts';
import { lateFault } from './late-fault.ts';
import type { HttpsLink } from './link.ts';
import { outcomeOf } from './outcome.ts';
import type { MeshRequest } from './request.ts';
import { ResponseBody } from './response-body.ts';
import { addTimeout } from './timeout-header.ts';

export interface Answer {
  readonly status: number;
  readonly statusText: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: ResponseBody;
}

/** One `fetch`, from the wait for a connection to the last byte of the body, over as many attempts as are safe. */
export class Exchange {
  readonly answer: Promise<Answer>;
  readonly #pool: Pool<HttpsLink>;
  readonly #request: MeshRequest;
  readonly #attempts: Attempts<HttpsLink>;
  readonly #context = new AsyncResource('handfast.fetch');
  /** Until the answer begins. */
  #record: CallRecord | undefined;
  #settle: { resolve(answer: Answer): void; reject(error: unknown): void } | undefined;
  #stopListening: (() => void) | undefined;
  #link: HttpsLink | undefined;
  #body: ResponseBody | undefined;
  #isUploading = false;
  #isOver = false;

  constructor(pool: Pool<HttpsLink>, request: MeshRequest) {
    this.#pool = pool;
    this.#request = request;
    const path = pathIn(request.path);
    this.#record = pool.record({ protocol: 'https', method: request.method, path }, false);
    if (this.#record.span) Object.assign(request.headers, this.#record.span.headers());
    this.#attempts = new Attempts(pool, `${request.method} ${path}`, false, (link) =>
      this.#context.runInAsyncScope(() => this.#send(link)),
    );
    this.answer = new Promise((resolve, reject) => (this.#settle = { resolve, reject }));

    const { signal, deadline } = request;
    const { expiry } = deadline;
    if (signal?.aborted) this.#fail(signal.reason);
    else if (expiry) this.#expire(expiry);
    else {
      this.#stopListening = signal && onAbort(signal, () => this.#fail(signal.reason));
      deadline.start((cause) => this.#expire(cause));
      this.#attempts.acquire();
    }
  }

  #send(link: HttpsLink | HandfastError): void {
    if (link instanceof HandfastError) return this.#retry(link, isPassing(link) ? 'unsent' : undefined);
    const { method, path, headers, body, deadline } = this.#request;
    addTimeout(headers, deadline, link.connection);
    this.#link = link;
    let [isSent, isDeclined, isLast] = [false, false, false];
    const isCurrent = () => this.#link === link;
    const opened = body.open();
    const sent = opened && Symbol.asyncIterator in opened ? this.#paced(opened) : opened;

    const handler: Dispatcher.DispatchHandler = {
      onRequestStart: () => void (isSent = true),
      onResponseStart: (flow, status, received, statusText = '') => {
        if (status < 200 || !isCurrent()) return;
        // What is left of a request that has been refused is not worth sending.
        isLast = received.connection === 'close' || (status >= 400 && link.hasUnsent);
        isDeclined = link.isDecline(status, received[CODE]);
        if (isDeclined) return;
        this.#attempts.end(outcomeOf(status, received[CODE]));
        deadline.answered();
        link.isInBody = true;
        this.#body = new ResponseBody({
          pause: () => flow.pause(),
          resume: () => isCurrent() && flow.resume(),
          cancel: () => this.#finish(false),
        });
        this.#endRecord((record) => record.answered(status, received[CODE]));
        this.#settle?.resolve({ status, statusText, headers: received, body: this.#body });
      },
      onResponseData: (_flow, chunk) => isCurrent() && this.#body?.push(chunk),
      onResponseEnd: () => {
        if (!isCurrent()) return;
        if (isDeclined) return this.#retry(socketFault(undefined, link.label), 'declined');
        this.#body?.end('complete');
        // A server may answer before it has read the whole request, and such a connection cannot be used again.
        this.#finish(!isLast && !this.#isUploading);
      },
      onResponseError: (_flow, error) => {
        if (!isCurrent()) return;
        if (body.failure) return this.#fail(body.failure.error);
        const misuse = misuseIn(error, link.label);
        this.#retry(
          misuse ?? link.fault ?? socketFault(error, link.label),
          misuse || this.#body ? undefined : isSent && !isDeclined ? 'unknown' : 'declined',
        );
      },
    };
    // undici takes any async iterable, though its types name only streams.
    link.client.dispatch(
      {
        method,
        path,
        headers,
        body: sent as Readable | Uint8Array | null,
        idempotent: false,
        blocking: false,
        reset: false,
      },
      handler,
    );
  }

  /** An upload that is making progress is not a server that is slow to answer. */
  #paced(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    const iterator = chunks[Symbol.asyncIterator]();
    this.#isUploading = true;
    const next = async () => {
      // undici asks in the connection's async context.
      const result = await this.#context.runInAsyncScope(() => iterator.next());
      if (result.done) this.#isUploading = false;
      this.#request.deadline.refreshDefault();
      return result;
    };
    return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
  }

  #retry(fault: HandfastError, fate: Fate | undefined): void {
    this.#attempts.end(fate === 'unknown' || fault.code === 'PROTOCOL_ERROR' ? 'lost' : 'dropped');
    this.#release(false);
    const { body, isIdempotent, deadline } = this.#request;
    const again = () => (body.canReplay ? this.#attempts.acquire() : this.#fail(fault));
    if (!body.canReplay || !this.#attempts.retry(fate, isIdempotent, deadline.leftMs, again)) this.#fail(fault);
  }

  #expire(expiry: Expiry): void {
    this.#attempts.expire(expiry);
    const fix = 'See its log, or give a longer `timeout`.';
    this.#fail(lateFault(expiry, this.#request, this.#link ? undefined : this.#pool, fix));
  }

  #fail(error: unknown): void {
    const isAborted = this.#request.signal?.aborted || codeOf(error) === 'CANCELLED';
    this.#endRecord((record) => record.end(isAborted ? 'aborted' : 'error'));
    this.#body?.end({ error });
    this.#settle?.reject(error);
    this.#finish(false, error);
  }

  /** A span's processors are the program's, and run in its async context. */
  #endRecord(end: (record: CallRecord) => void): void {
    const record = this.#record;
    this.#record = undefined;
    if (record?.span) this.#context.runInAsyncScope(end, undefined, record);
    else if (record) end(record);
  }

  #finish(isReusable: boolean, reason?: unknown): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#request.deadline.stop();
    this.#stopListening?.();
    if (this.#request.body.isStream) this.#context.runInAsyncScope(() => this.#request.body.discard(reason));
    this.#attempts.stop();
    this.#release(isReusable);
  }

  #release(isReusable: boolean): void {
    const link = this.#link;
    this.#link = undefined;
    if (!link) return;
    link.finish(isReusable);
  }
}

/** Faults that another attempt would only repeat. */
function misuseIn(error: Error, label: string): HandfastError | undefined {
  const code = codeOf(error);
  if (code === 'UND_ERR_HEADERS_OVERFLOW') return headersTooLarge(label);
  if (error.name === 'HTTPParserError' && !/EOF/.test(code + error.message))
    return new HandfastError(
      'PROTOCOL_ERROR',
      `${label} did not answer in HTTP/1.1`,
      'Check that this is its HTTPS port.',
    );
  if (!['UND_ERR_INVALID_ARG', 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH', 'ERR_INVALID_ARG_TYPE'].includes(code))
    return undefined;
  return new HandfastError(
    'INVALID_ARGUMENT',
    `The request cannot be sent: ${printable(messageOf(error))}`,
    'Check its headers and its body.',
  );
}
