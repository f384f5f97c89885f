import { describeTime, HandfastError } from '@handfast/base';
import { selfCheck } from '../challenges/self-check.ts';
import type { StateView } from '../challenges/state-view.ts';
import type { Settings } from '../settings/settings.ts';
import type { Evidence } from '../state/backoff.ts';
import type { Answer, Entry } from '../state/state.ts';
import { weigh } from './patience.ts';
import { rollCall } from './roll-call.ts';

/** The CA must not validate yet. This is no failure, and costs nothing. */
export class NotReached extends HandfastError {
  /** When the CA is asked regardless. */
  readonly until: number;

  constructor(problem: string, fix: string, until: number) {
    const then = until === Infinity ? '' : ` At ${describeTime(until)} it is asked regardless.`;
    super('ACME_NOT_REACHED', problem, `${fix} The CA is asked to validate as soon as the name leads here.${then}`);
    this.until = until;
  }
}

/** Says on what evidence the CA may validate `answers` now, or why it may not. `known` are other orders' answers. */
export type Gate = (answers: Answer[], entry: Partial<Entry>, known?: Answer[]) => Promise<Evidence | NotReached>;

const MINUTE = 60_000;
const POINT_HERE = 'Point every A and AAAA record at this server, or let the rollout finish.';
const OR_VISIT = `${POINT_HERE} If the server cannot reach its own address, request the name once from outside.`;
const OR_SPLIT_DNS = `${POINT_HERE} If the CA sees other records, name a DNS server that has them, or turn the self-check off.`;

/** @param alone This process is no replica: it opens the port itself, for one order. */
export function validationGate(settings: Settings, view: StateView, stop: AbortSignal, alone: boolean): Gate {
  const mayBeInUse = rollCall();

  async function check(answers: Answer[], entry: Partial<Entry>, known: Answer[]) {
    const findings = await selfCheck(answers, known, settings, stop);
    const [worst] = findings;
    const history = historyOf(entry);
    const { evidence, at } = weigh({
      ...history,
      selfCheck: settings.selfCheck,
      verdict: worst?.verdict ?? 'here',
      visited: findings.every(({ domain, local }) => view.visits.cameSince(history.since - MINUTE, domain, local)),
      alone,
      newChallenge: view.hasOtherChallenge,
    });
    if (!worst || at <= Date.now()) return evidence;
    return new NotReached(worst.problem, worst.verdict === 'silent' ? OR_VISIT : OR_SPLIT_DNS, at);
  }

  async function earlierRelease(entry: Partial<Entry>): Promise<NotReached | undefined> {
    const { at } = weigh({ ...historyOf(entry), selfCheck: 'strict', verdict: 'elsewhere', visited: false });
    if (at <= Date.now() || !(await mayBeInUse(view.otherCas))) return undefined;
    return new NotReached(
      'Replicas of an earlier Handfast may still be running with another CA, and could not answer the challenge',
      'Stop them, or let the rollout finish. It takes a minute to see that they are gone.',
      at,
    );
  }

  return async (answers, entry, known = []) => {
    const result = settings.selfCheck === 'off' ? 'none' : await check(answers, entry, known);
    if (result === 'answered' || alone) return result;
    // Called in any case, so that the two waits run side by side.
    const obstacle = await earlierRelease(entry);
    return result instanceof NotReached ? result : (obstacle ?? result);
  };
}

function historyOf({ current, backoff }: Partial<Entry>) {
  const now = Date.now();
  const { since = now, spentOn } = backoff?.awaited ?? {};
  // A wait that counts from when a clock was far ahead would never end.
  const isAhead = (time: number) => time > now + MINUTE;
  return {
    since: isAhead(since) ? 0 : since,
    spentOn,
    refusedAt: backoff?.refusedAt?.filter((time) => !isAhead(time)),
    current: current?.certificate,
  };
}
