import { constants, type ServerHttp2Stream } from 'node:http2';
import {
  type Deadline,
  type Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerMethodDefinition,
  status,
} from '@grpc/grpc-js';
import { elapsedTime, HandfastError, runningTime } from '@handfast/base';
import type { Action } from '@handfast/topology';
import { backInScope, inScope, REQUEST_ID, RequestScope } from '../../call/request-scope.ts';
import { CallSpan } from '../../call/tracing.ts';
import { isMarked, markCaller } from '../../connection/caller.ts';
import type { Member } from '../../member/member.ts';
import { asInstanceOf, type MetadataClass } from '../../wire/grpc/other-copies.ts';
import { statusOfFault } from '../../wire/grpc/status.ts';
import { type Permit, permit } from '../policy.ts';
import { CallEntry } from './call-entry.ts';
import { responseTo } from './handlers.ts';
import { confineHealthCall } from './health-limits.ts';
import type { OpenCall, ServedSession } from './session.ts';
import { replyMetadataFault, type Status, statusToSend } from './status.ts';

type CallMember = Pick<Member, 'limits' | 'log' | 'metrics' | 'rates' | 'refusals' | 'service' | 'topology'>;

type Listener = Parameters<ServerInterceptingCallInterface['start']>[0];

export interface Arrival {
  readonly served: ServedSession;
  readonly stream: ServerHttp2Stream;
  /** A deadline that the caller keeps by itself. */
  readonly softMs: number | undefined;
  /** The class that the program knows metadata by. */
  readonly Metadata: MetadataClass;
}

/** Stands between grpc-js and a handler: it applies the policy, carries the request's scope, and can end the call. */
export class ServedCall extends ServerInterceptingCall implements OpenCall {
  readonly action: Action & { protocol: 'grpc' };
  readonly #wire: ServerInterceptingCallInterface;
  readonly #member: CallMember;
  readonly #arrival: Arrival;
  readonly #method: ServerMethodDefinition<unknown, unknown>;
  readonly #deadline: Deadline;
  #permit: Permit | undefined;
  #entry: CallEntry | undefined;
  #scope: RequestScope | undefined;
  #metadata: Metadata | undefined;
  #lastMarked: Metadata | undefined;
  #listener: Listener | undefined;
  /** When a request that is a single message has to have arrived, and when the peer has to have taken a reply. */
  #requestDueAt = Infinity;
  #writeDueAt = Infinity;
  #isOver = false;

  /** The policy has decided by the time this returns, so nothing of the program's runs for a call that it denies. */
  constructor(
    member: CallMember,
    arrival: Arrival,
    method: ServerMethodDefinition<unknown, unknown>,
    wire: ServerInterceptingCallInterface,
  ) {
    super(wire);
    this.action = { protocol: 'grpc', path: method.path };
    this.#wire = wire;
    this.#member = member;
    this.#arrival = arrival;
    this.#method = method;
    this.#deadline = arrival.softMs === undefined ? wire.getDeadline() : Date.now() + arrival.softMs;
    if (!method.requestStream) this.#requestDueAt = runningTime() + member.limits.callMs;
    wire.start({
      onReceiveMetadata: (metadata) => this.#open(metadata),
      onReceiveMessage: (message: unknown) => this.run(() => this.#listener?.onReceiveMessage(message)),
      onReceiveHalfClose: () => {
        this.#requestDueAt = Infinity;
        // Node also ends a stream that was reset or lost, and half an upload must not pass for the whole.
        if (!arrival.stream.closed) this.run(() => this.#listener?.onReceiveHalfClose());
      },
      // grpc-js calls this whenever the stream closes, after a normal end too.
      onCancel: () => {
        this.#abandon();
        if (arrival.stream.destroyed) release.call(arrival.stream);
        else arrival.stream.once('close', release);
      },
    });
  }

  /** Runs the program's code for this call, unless that is over or was never allowed. */
  run(work: () => void): void {
    if (this.#isOver || !this.#permit) return;
    // An interceptor's `withRequest` must not free the handler.
    backInScope(this.#scope, () => {
      try {
        work();
      } catch (error) {
        this.sendStatus(responseTo(error, this.action.path, this.#member.log));
      }
    });
  }

  /** The metadata as `callerOf` knows it. One object cannot stand for two calls. */
  marked(metadata: Metadata): Metadata {
    if (metadata === this.#lastMarked) return metadata;
    const own = isMarked(metadata) ? metadata.clone() : metadata;
    markCaller(own, this.#arrival.served.connection.peer, this.#member.topology);
    return (this.#lastMarked = own);
  }

  override start(listener: Listener): void {
    const metadata = this.#metadata;
    if (metadata) this.run(() => (this.#listener = listener).onReceiveMetadata(metadata));
  }

  override getDeadline(): Deadline {
    return this.#deadline;
  }

  override sendMetadata(metadata: Metadata): void {
    if (this.#isOver) return;
    const fault = replyMetadataFault(metadata);
    if (fault) this.end(fault);
    else this.#wire.sendMetadata(metadata);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    if (!this.#method.responseStream) this.#scope?.finish();
    if (this.#isOver) return;
    this.#writeDueAt = runningTime() + this.#member.limits.bodyIdleMs;
    this.#wire.sendMessage(message, () => {
      this.#writeDueAt = Infinity;
      if (this.#method.responseStream) inScope(this.#scope, callback);
      else callback();
    });
  }

  override sendStatus(result: Status): void {
    this.#scope?.finish();
    if (this.#isOver) return;
    const sent = statusToSend(result);
    this.#settle(status[sent.code] ?? 'UNKNOWN');
    this.#wire.sendStatus(sent);
  }

  /** Ends the call for both the client and the handler. */
  end(fault: HandfastError, code?: status): void {
    if (this.#isOver) return;
    const { stream } = this.#arrival;
    const result = statusOfFault(fault, code);
    const hasAnswered = stream.headersSent;
    this.#wire.sendStatus(result);
    // Left half open, the stream would go on holding whatever the peer sends.
    // Some releases of Node drop a status that is still queued when its stream is reset.
    if (!hasAnswered) setImmediate(() => stream.close());
    this.#abandon(status[result.code]);
  }

  tick(now: number): void {
    const { callMs, bodyIdleMs } = this.#member.limits;
    // Node keeps a stream that was reset without an error until its messages are read, and the handler may never do so.
    if (this.#arrival.stream.closed) this.#arrival.stream.destroy();
    else if (now >= this.#requestDueAt) {
      const problem = `The request did not arrive in ${callMs} ms`;
      this.end(new HandfastError('TIMEOUT', problem, 'Send it sooner.'), status.DEADLINE_EXCEEDED);
    } else if (now >= this.#writeDueAt) {
      const problem = `A reply lay unread for ${bodyIdleMs} ms`;
      this.end(new HandfastError('TIMEOUT', problem, 'Read it sooner, or raise limits.bodyIdleMs.'));
      // The status is queued behind that reply.
      this.#arrival.stream.close(constants.NGHTTP2_CANCEL);
    }
  }

  #open(metadata: Metadata): void {
    const { served, stream, softMs, Metadata: Class } = this.#arrival;
    const scope = new RequestScope(metadata.get(REQUEST_ID)[0], {
      deadline: Number(this.#deadline) - Date.now() + elapsedTime(),
      kind: softMs === undefined ? 'firm' : 'soft',
      span: CallSpan.inbound(this.action, () => metadata.getMap()),
    });
    this.#scope = scope;
    inScope(scope, () => {
      const isStream = this.#method.requestStream || this.#method.responseStream;
      const permitted = permit(this.#member, served.connection, this.action, { scope, isStream });
      if (permitted instanceof HandfastError) return this.end(permitted);

      this.#permit = permitted;
      this.#entry = new CallEntry(served, this);
      this.#metadata = this.marked(asInstanceOf(Class, metadata));
      if (this.action.path.startsWith('/grpc.health.')) confineHealthCall(this, stream, served);
      else served.watch(stream, this.#method.requestStream);
    });
  }

  #abandon(result?: string): void {
    const listener = this.#listener;
    this.#listener = undefined;
    if (!this.#isOver) {
      this.#scope?.cancel();
      const hasExpired = this.#scope?.ending === 'expired';
      // The client's timer fires too, and its reset of a stream that has closed is seen only by nghttp2.
      if (hasExpired && !this.#arrival.stream.rstCode) this.#arrival.served.countReset();
      this.#settle(result ?? (hasExpired ? 'DEADLINE_EXCEEDED' : 'CANCELLED'));
    }
    inScope(this.#scope, () => listener?.onCancel());
  }

  #settle(result: string): void {
    this.#isOver = true;
    this.#entry?.remove();
    inScope(this.#scope, () => this.#permit?.settle(result));
  }
}

/** Node holds a closed stream until the next full collection, and these lead to the call. Until then, one is Node's own. */
function release(this: ServerHttp2Stream): void {
  this.removeAllListeners('data').removeAllListeners('end');
}
