import { constants, type ServerHttp2Stream } from 'node:http2';
import {
  type Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerMethodDefinition,
  status,
} from '@grpc/grpc-js';
import { HandfastError } from '@handfast/identity';
import type { Action } from '@handfast/topology';
import { markCaller } from '../caller.ts';
import type { Member } from '../member.ts';
import { type Permit, permit } from '../policy.ts';
import { inScope, REQUEST_ID, RequestScope } from '../request-scope.ts';
import { CallSpan } from '../tracing.ts';
import { statusOfFault } from './call-status.ts';
import type { OpenCall, ServedSession } from './served-session.ts';

type Listener = Parameters<ServerInterceptingCallInterface['start']>[0];
type Status = Parameters<ServerInterceptingCallInterface['sendStatus']>[0];

const HEALTH_BYTES = 1024;
const HEALTH_CALLS = 100;

/** Stands between grpc-js and a handler: it applies the policy, carries the request's scope, and can end the call. */
export class ServedCall extends ServerInterceptingCall implements OpenCall {
  readonly action: Action & { protocol: 'grpc' };
  readonly #wire: ServerInterceptingCallInterface;
  readonly #member: Member;
  readonly #served: ServedSession;
  readonly #stream: ServerHttp2Stream;
  readonly #isStream: boolean;
  #permit: Permit | undefined;
  #scope: RequestScope | undefined;
  #listener: Listener | undefined;
  /** When a request that is a single message has to have arrived, and when the peer has to have taken a reply. */
  #requestDueAt = Infinity;
  #writeDueAt = Infinity;
  #isOver = false;

  constructor(
    member: Member,
    served: ServedSession,
    stream: ServerHttp2Stream,
    method: ServerMethodDefinition<unknown, unknown>,
    wire: ServerInterceptingCallInterface,
  ) {
    super(wire);
    this.action = { protocol: 'grpc', path: method.path };
    this.#wire = wire;
    this.#member = member;
    this.#served = served;
    this.#stream = stream;
    this.#isStream = method.requestStream || method.responseStream;
    if (!method.requestStream) this.#requestDueAt = Date.now() + member.limits.callMs;
  }

  override start(listener: Listener): void {
    const run = (work: () => void) => this.#isOver || inScope(this.#scope, work);
    this.#wire.start({
      onReceiveMetadata: (metadata) => {
        if (this.#isOver) return;
        const span = CallSpan.inbound(this.action, () => metadata.getMap());
        this.#scope = new RequestScope(metadata.get(REQUEST_ID)[0], Number(this.#wire.getDeadline()), span);
        run(() => this.#open(metadata, listener));
      },
      onReceiveMessage: (message: unknown) => run(() => listener.onReceiveMessage(message)),
      onReceiveHalfClose: () => {
        this.#requestDueAt = Infinity;
        // Node also ends a stream that was reset or lost, and half an upload must not pass for the whole.
        if (!this.#stream.closed) run(() => listener.onReceiveHalfClose());
      },
      // grpc-js calls this whenever the stream closes, after a normal end too.
      onCancel: () => this.#abandon(Date.now() >= Number(this.#wire.getDeadline()) ? 'DEADLINE_EXCEEDED' : 'CANCELLED'),
    });
  }

  override sendMetadata(metadata: Metadata): void {
    if (!this.#isOver) this.#wire.sendMetadata(metadata);
  }

  override sendMessage(message: unknown, callback: () => void): void {
    if (this.#isOver) return;
    this.#writeDueAt = Date.now() + this.#member.limits.bodyIdleMs;
    this.#wire.sendMessage(message, () => {
      this.#writeDueAt = Infinity;
      callback();
    });
  }

  override sendStatus(result: Status): void {
    if (this.#isOver) return;
    this.#isOver = true;
    // grpc-js takes the details from whatever a handler gave as its error's message.
    const isRelayed = typeof result.details === 'string' && result.details.startsWith('[POLICY_DENIED]');
    const sent = isRelayed ? relayed(result) : result;
    this.#scope?.finish();
    this.#settle(status[sent.code] ?? 'UNKNOWN');
    this.#wire.sendStatus(sent);
  }

  /** Ends the call for both the client and the handler. */
  end(fault: HandfastError, code?: status): void {
    if (this.#isOver) return;
    const result = statusOfFault(fault, code);
    const hasAnswered = this.#stream.headersSent;
    this.#wire.sendStatus(result);
    // Left half open, the stream would go on holding whatever the peer sends.
    if (!hasAnswered) this.#stream.close();
    this.#abandon(status[result.code]);
  }

  tick(now: number): void {
    const { callMs, bodyIdleMs } = this.#member.limits;
    if (now >= this.#requestDueAt) {
      this.end(
        new HandfastError('TIMEOUT', `The request did not arrive in ${callMs} ms`, 'Send it sooner.'),
        status.DEADLINE_EXCEEDED,
      );
    } else if (now >= this.#writeDueAt) {
      this.end(
        new HandfastError(
          'TIMEOUT',
          `A reply lay unread for ${bodyIdleMs} ms`,
          'Read it sooner, or raise limits.bodyIdleMs.',
        ),
      );
      // The status is queued behind that reply.
      this.#stream.close(constants.NGHTTP2_CANCEL);
    }
  }

  /** Health is open to peers that have no rule, so it gives them little room. */
  #confineHealthCall(): void {
    const refuse = (problem: string) =>
      this.end(new HandfastError('MESSAGE_TOO_LARGE', problem, 'Send plain health checks, a few at a time.'));
    let bytes = 0;
    this.#stream.on('data', ({ length }: Buffer) => {
      if ((bytes += length) > HEALTH_BYTES) refuse(`A health check has more than ${HEALTH_BYTES} bytes`);
    });
    this.#stream.once('close', () => this.#served.healthCalls--);
    if (++this.#served.healthCalls <= HEALTH_CALLS) return;
    const fault = new HandfastError(
      'CONNECTION_LIMIT',
      `This connection has ${HEALTH_CALLS} health checks open`,
      'End some first.',
    );
    this.end(fault, status.RESOURCE_EXHAUSTED);
  }

  #open(metadata: Metadata, listener: Listener): void {
    const served = this.#served;
    const permitted = permit(this.#member, served.connection, this.action, {
      scope: this.#scope,
      isStream: this.#isStream,
    });
    if (permitted instanceof HandfastError) return this.end(permitted);

    this.#permit = permitted;
    if (this.action.path.startsWith('/grpc.health.')) this.#confineHealthCall();
    if (this.#isOver) return;
    this.#listener = listener;
    served.add(this);
    markCaller(metadata, served.connection.peer, this.#member.topology);
    listener.onReceiveMetadata(metadata);
  }

  #abandon(result: string): void {
    const listener = this.#listener;
    this.#listener = undefined;
    if (!this.#isOver) {
      this.#isOver = true;
      this.#settle(result);
      this.#scope?.cancel();
    }
    inScope(this.#scope, () => listener?.onCancel());
  }

  #settle(result: string): void {
    this.#served.calls.delete(this);
    inScope(this.#scope, () => this.#permit?.settle(result));
  }
}

/** A handler has passed on the refusal of its own call downstream. That is no verdict on its caller. */
function relayed({ details }: Status): Status {
  return { code: status.INTERNAL, details: details.replace('[POLICY_DENIED]', '[DOWNSTREAM_DENIED]') };
}
