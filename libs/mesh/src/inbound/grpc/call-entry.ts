import type { status } from '@grpc/grpc-js';
import type { HandfastError } from '@handfast/base';
import type { OpenCall, ServedSession } from './session.ts';

/**
 * Stands for a call among its session's open ones. A busy Set leaves behind a chain of old tables, and these hold what
 * has been deleted from it until the next full collection. An entry that has been removed leads to nothing.
 */
export class CallEntry implements OpenCall {
  readonly action: OpenCall['action'];
  readonly #served: ServedSession;
  #call: OpenCall | undefined;

  constructor(served: ServedSession, call: OpenCall) {
    this.action = call.action;
    this.#served = served;
    this.#call = call;
    served.add(this);
  }

  tick(now: number): void {
    this.#call?.tick(now);
  }

  end(fault: HandfastError, code?: status): void {
    this.#call?.end(fault, code);
  }

  remove(): void {
    this.#call = undefined;
    this.#served.calls.delete(this);
  }
}
