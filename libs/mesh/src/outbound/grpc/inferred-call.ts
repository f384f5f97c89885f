import { AsyncResource } from 'node:async_hooks';
import type { MeshCall } from './call.ts';

export interface CallKind {
  readonly requestStream: boolean;
  readonly responseStream: boolean;
}

type Verb = 'start' | 'startRead' | 'sendMessageWithContext' | 'halfClose' | 'setCredentials' | 'cancelWithStatus';
type Surface = Pick<MeshCall, Verb | 'getPeer' | 'getCallNumber' | 'getAuthContext'>;

/** What a grpc-js client does with a call of one request, all in one tick. Only a stream's writes have a callback. */
const KINDS = new Map<string, CallKind>([
  ['start read send close', { requestStream: false, responseStream: false }],
  ['start send close', { requestStream: false, responseStream: true }],
]);
/** It is right for any call, and lacks only a unary one's default deadline. */
const ANY_KIND: CallKind = { requestStream: true, responseStream: true };

/** grpc-js does not tell a channel what kind of call it wants. So this one is made once its first tick has shown that. */
export class InferredCall implements Surface {
  readonly #context = new AsyncResource('handfast.grpc');
  readonly #service: string;
  readonly #make: (kind: CallKind) => MeshCall;
  readonly #held: ((call: MeshCall) => void)[] = [];
  readonly #steps: string[] = [];
  #call: MeshCall | undefined;

  constructor(service: string, make: (kind: CallKind) => MeshCall) {
    this.#service = service;
    this.#make = make;
  }

  start(...given: Parameters<MeshCall['start']>): void {
    const [metadata, listener] = [given[0].clone(), given[1]];
    this.#steps.length = 0;
    this.#do('start', (call) => call.start(metadata, listener));
    queueMicrotask(() => this.#decide());
  }

  startRead(): void {
    this.#do('read', (call) => call.startRead());
  }

  sendMessageWithContext(...[context, message]: Parameters<MeshCall['sendMessageWithContext']>): void {
    // A serializer may fill one buffer again and again.
    const own = this.#call ? message : Buffer.from(message);
    this.#do(context.callback ? 'write' : 'send', (call) => call.sendMessageWithContext(context, own));
  }

  halfClose(): void {
    this.#do('close', (call) => call.halfClose());
    if (this.#steps[0] === 'start') this.#decide();
  }

  setCredentials(...given: Parameters<MeshCall['setCredentials']>): void {
    this.#do('credentials', (call) => call.setCredentials(...given));
  }

  cancelWithStatus(...given: Parameters<MeshCall['cancelWithStatus']>): void {
    this.#decide().cancelWithStatus(...given);
  }

  getPeer(): string {
    return this.#call?.getPeer() ?? this.#service;
  }

  getCallNumber(): number {
    return 0;
  }

  getAuthContext(): ReturnType<MeshCall['getAuthContext']> {
    return this.#call?.getAuthContext() ?? null;
  }

  #do(step: string, work: (call: MeshCall) => void): void {
    if (this.#call) return work(this.#call);
    this.#steps.push(step);
    this.#held.push(work);
  }

  #decide(): MeshCall {
    return (
      this.#call ??
      this.#context.runInAsyncScope(() => {
        const call = (this.#call = this.#make(KINDS.get(this.#steps.join(' ')) ?? ANY_KIND));
        for (const work of this.#held.splice(0)) work(call);
        return call;
      })
    );
  }
}
