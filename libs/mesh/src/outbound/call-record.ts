import type { Action } from '@handfast/topology';
import { isRefusal, resultOfHttp, resultOfRefusal } from '../call/result.ts';
import { CallSpan } from '../call/tracing.ts';
import type { CallTally } from '../telemetry/call-tally.ts';

/** What metrics and traces are told of one outbound call, however many attempts it takes. */
export class CallRecord {
  readonly span: CallSpan | undefined;
  readonly #tally: CallTally;
  readonly #labels: readonly string[];
  readonly #start: number | undefined;

  constructor(tally: CallTally, callee: string, action: Action, isStream: boolean) {
    this.span = CallSpan.outbound(action, callee);
    this.#tally = tally;
    this.#labels = [action.protocol, callee];
    this.#start = isStream ? undefined : performance.now();
  }

  /** Ends it with an HTTP answer. `code` is that of one which the mesh made. */
  answered(status: number, code: unknown): void {
    this.end(resultOfRefusal(code) ?? resultOfHttp(status), status);
  }

  end(result: string, httpStatus?: number): void {
    const ms = this.#start === undefined || isRefusal(result) ? undefined : performance.now() - this.#start;
    this.#tally.count(this.#labels, result, ms);
    this.span?.end(result, httpStatus);
  }
}
