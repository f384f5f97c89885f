import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { HandfastError } from '@handfast/base';
import { pathIn } from '@handfast/topology';
import { REQUEST_ID, requestId } from '../../../call/request-scope.ts';
import { socketFault } from '../../../connection/socket-fault.ts';
import type { Member } from '../../../member/member.ts';
import { DECLINE, RECEIPT } from '../../../wire/https/headers.ts';
import { Attempts } from '../../attempts.ts';
import { bindingRequest, CallDeadline, type Expiry } from '../../call-deadline.ts';
import type { CallRecord } from '../../call-record.ts';
import type { Pool } from '../../pool.ts';
import { type Fate, IDEMPOTENT_METHODS, isPassing } from '../../retry.ts';
import { headersTooLarge } from '../http1-link.ts';
import { lateFault } from '../late-fault.ts';
import { outcomeOf } from '../outcome.ts';
import { REPLAY_BYTES } from '../request-body.ts';
import { addTimeout } from '../timeout-header.ts';
import { bodyLengthOf, type Head, headerOf, headIn, sendable, verdictOf, withHeaders } from './heads.ts';
import type { AgentLink } from './link.ts';
import { Outbox } from './outbox.ts';
import { type Carrier, RequestSocket } from './request-socket.ts';

const GOODBYE = Buffer.from(DECLINE);
const NOTHING: Buffer = Buffer.alloc(0);

const endsWithGoodbye = (chunk: Buffer): boolean =>
  chunk[chunk.length - GOODBYE.length] === GOODBYE[0] && chunk.subarray(-GOODBYE.length).equals(GOODBYE);

/**
 * One request through the agent, over as many attempts as are safe. Node writes the request and parses the answer. Only
 * their heads are read here: one to add the mesh's headers, and the other to see whether the request was declined.
 */
export class AgentExchange implements Carrier {
  readonly socket = new RequestSocket(this);
  readonly #request: ClientRequest & { res?: IncomingMessage | null };
  readonly #service: string;
  readonly #pool: Pool<AgentLink>;
  readonly #headerBytes: number;
  readonly #deadline: CallDeadline;
  readonly #attempts: Attempts<AgentLink>;
  readonly #outbox = new Outbox();
  readonly #context = new AsyncResource('handfast.agent');
  readonly #id = requestId() ?? randomUUID();
  #head: Head | undefined;
  #record: CallRecord | undefined;
  #link: AgentLink | undefined;
  /** The start of a head that is not whole yet. */
  #received = NOTHING;
  #phase: 'asking' | 'answered' | 'upgraded' | 'over' = 'asking';

  constructor(
    member: Pick<Member, 'inherits' | 'limits'>,
    service: string,
    pool: Pool<AgentLink>,
    request: ClientRequest,
  ) {
    this.#request = request;
    this.#service = service;
    this.#pool = pool;
    this.#headerBytes = member.limits.headerBytes;
    this.#attempts = new Attempts(pool, `${request.method} ${pathIn(request.path)}`, false, (link) =>
      this.#context.runInAsyncScope(() => this.#send(link)),
    );
    this.#deadline = new CallDeadline({
      own: undefined,
      defaultMs: member.limits.callMs,
      request: bindingRequest(member),
    });
    // Node's word that it has done with the socket.
    this.socket.on('free', () => {
      this.#finishIfComplete();
      this.socket.destroy();
    });
  }

  write(chunks: Buffer[], done: (error: Error | null) => void): void {
    const taken = () =>
      this.#context.runInAsyncScope(() => {
        done(this.socket.errored);
        this.#finishIfComplete();
      });
    if (this.#head) return this.#outbox.add(chunks, taken);
    // Node starts its first write with the whole head.
    const [first = NOTHING, ...rest] = chunks;
    this.#head = headIn(first);
    this.#outbox.add([first.subarray(this.#head?.bytes), ...rest], taken);
    this.#context.runInAsyncScope(() => this.#start());
  }

  read(): void {
    this.#link?.connection.socket.resume();
  }

  end(): void {
    this.#link?.spend();
    this.#link?.connection.socket.end();
  }

  abandon(): void {
    this.#record?.end('aborted');
    this.#finish(false);
  }

  #start(): void {
    const { method, path } = this.#request;
    if (!this.#head || method === 'CONNECT') {
      const fix = 'For a raw connection, use mesh.connect.';
      return this.#fail(new HandfastError('INVALID_ARGUMENT', 'The agent carries only requests and WebSockets', fix));
    }
    this.#record = this.#pool.record({ protocol: 'https', method, path: pathIn(path) }, false);
    const { expiry } = this.#deadline;
    if (expiry) return this.#expire(expiry);
    this.#deadline.follow((cause) => this.#expire(cause));
    this.#attempts.acquire();
    // The default limit is on the wait for a connection, and most requests have none.
    if (!this.#link && this.#phase === 'asking') this.#deadline.awaitAgain();
  }

  #send(link: AgentLink | HandfastError): void {
    if (link instanceof HandfastError) return this.#retry(link, isPassing(link) ? 'unsent' : undefined);
    const [head, { connection }] = [this.#head, link];
    this.#link = link;
    if (!head || !connection.socket.writable) return this.#retry(socketFault(undefined, link.label), 'declined');
    // An agent cannot be told that an answer may take long, as a long poll's does. Its libraries have their own timeouts.
    this.#deadline.answered();

    const headers: Record<string, string> = { host: this.#service };
    if (this.#record?.span) Object.assign(headers, sendable(this.#record.span.headers()));
    if (headerOf(head, REQUEST_ID) === undefined) headers[REQUEST_ID] = this.#id;
    addTimeout(headers, this.#deadline, connection);
    const awaitsReceipt =
      connection.isHandfast && bodyLengthOf(head) > REPLAY_BYTES && headerOf(head, 'expect') === undefined;
    if (awaitsReceipt) headers['expect'] = RECEIPT;

    this.#received = NOTHING;
    link.reader = {
      onData: (chunk) => this.#context.runInAsyncScope(() => this.#onData(link, chunk)),
      onEnd: (fault) => this.#context.runInAsyncScope(() => this.#onEnd(link, fault)),
    };
    this.socket.carryOn(connection.socket);
    this.#outbox.sendOn(connection.socket, withHeaders(head, headers), awaitsReceipt);
  }

  #onData(link: AgentLink, chunk: Buffer): void {
    if (this.#phase !== 'asking') return this.#deliver(link, chunk);
    const bytes = this.#received.length > 0 ? Buffer.concat([this.#received, chunk]) : chunk;
    const head = headIn(bytes);
    this.#received = head ? NOTHING : bytes;
    if (!head) {
      if (bytes.length > this.#headerBytes) this.#fail(headersTooLarge(link.label));
      return;
    }

    const { status, code } = verdictOf(head);
    if (link.isDecline(status, code) && this.socket.bytesRead === 0)
      return this.#retry(socketFault(undefined, link.label), 'declined');
    if (status >= 100 && status < 200 && status !== 101) {
      if (status === 100 && this.#outbox.awaitsReceipt) this.#outbox.onReceipt();
      else {
        this.#outbox.commit();
        this.socket.deliver(bytes.subarray(0, head.bytes));
      }
      if (this.#link === link && bytes.length > head.bytes) this.#onData(link, bytes.subarray(head.bytes));
      return;
    }

    this.#attempts.end(outcomeOf(status, code));
    this.#record?.answered(status, code);
    this.#record = undefined;
    if (status === 101) {
      this.#phase = 'upgraded';
      this.#deadline.stop();
      link.upgrade();
    } else [this.#phase, link.isInBody] = ['answered', true];
    this.#outbox.commit();
    this.#deliver(link, bytes);
  }

  #deliver(link: AgentLink, chunk: Buffer): void {
    // A server that retires the connection says so after its answer. A body could end with the same bytes.
    if (this.#phase === 'answered' && endsWithGoodbye(chunk)) {
      link.spend();
      this.#pass(link, chunk.subarray(0, -GOODBYE.length));
      this.#pass(link, chunk.subarray(-GOODBYE.length));
    } else this.#pass(link, chunk);
    this.#finishIfComplete();
  }

  #pass(link: AgentLink, piece: Buffer): void {
    if (this.#isAnswerWhole) link.spend();
    else if (piece.length > 0 && !this.socket.deliver(piece) && this.#link === link) link.connection.socket.pause();
  }

  #onEnd(link: AgentLink, fault: HandfastError | undefined): void {
    if (this.#phase === 'asking') return this.#retry(fault ?? socketFault(undefined, link.label), 'unknown');
    if (fault && !this.#isAnswerWhole) return this.#fail(fault);
    if (this.#phase !== 'upgraded') this.#finish(false);
    this.socket.push(null);
  }

  get #isAnswerWhole(): boolean {
    return this.#phase === 'answered' && this.#request.res?.complete === true;
  }

  /** The connection goes back as soon as both sides have said all, whether or not the program reads its answer. */
  #finishIfComplete(): void {
    if (!this.#head || !this.#isAnswerWhole || !this.#request.writableFinished) return;
    // A body that is not as long as its head says would run into the next request.
    const isFramed = [Infinity, this.#outbox.bytes].includes(bodyLengthOf(this.#head));
    // A server that was asked for an upgrade reads no further request, whatever it has answered.
    const goesOn = this.#request.shouldKeepAlive && headerOf(this.#head, 'upgrade') === undefined;
    this.#finish(isFramed && goesOn && this.socket.readableLength === 0);
  }

  #retry(fault: HandfastError, fate: Fate | undefined): void {
    this.#attempts.end(fate === 'unknown' ? 'lost' : 'dropped');
    this.#outbox.hold();
    this.#release(false);
    const isIdempotent = IDEMPOTENT_METHODS.has(this.#request.method);
    if (!this.#outbox.canReplay || !this.#attempts.retry(fate, isIdempotent, this.#deadline.leftMs)) this.#fail(fault);
    else this.#deadline.awaitAgain();
  }

  #expire(expiry: Expiry): void {
    const { method, path } = this.#request;
    this.#attempts.expire(expiry);
    const call = { service: this.#service, method, path, deadline: this.#deadline };
    const fault = lateFault(expiry, call, this.#link ? undefined : this.#pool, 'See its log, or raise limits.callMs.');
    this.#context.runInAsyncScope(() => this.#fail(fault));
  }

  #fail(fault: HandfastError): void {
    this.#record?.end(fault.code === 'CANCELLED' ? 'aborted' : 'error');
    this.#record = undefined;
    this.socket.destroy(fault);
  }

  #finish(isReusable: boolean): void {
    if (this.#phase === 'over') return;
    this.#phase = 'over';
    this.#deadline.stop();
    this.#attempts.stop();
    this.#release(isReusable);
    this.#outbox.close();
  }

  #release(isReusable: boolean): void {
    const link = this.#link;
    this.#link = undefined;
    this.socket.carryOn(undefined);
    link?.finish(isReusable);
  }
}
