import { describeTime, type HandfastError } from '@handfast/base';
import { asFault } from '../faults/faults.ts';
import type { CaSession } from '../protocol/ca-session.ts';
import { afterFailure, afterWaiting, beforeAttempt, type Evidence, explainWait } from '../state/backoff.ts';
import { firstPlan } from '../state/renewal-plan.ts';
import type { Answer } from '../state/state.ts';
import { orderAfterFailure } from '../state/unfinished-order.ts';
import { type Gate, NotReached } from './validation-gate.ts';

const MISSED_US = ['ACME_CHALLENGE', 'ACME_DNS'];

/** Takes the order as far as it will go, and records how that came out. */
export async function attemptOrder(session: CaSession, gate: Gate): Promise<'issued' | HandfastError | undefined> {
  const { domains, fingerprint, challenge, selfCheck, log } = session.settings;
  const before = session.entry();
  let started = beforeAttempt(before.backoff, fingerprint, Date.now());
  await session.save({ backoff: started, challenge });
  let answers: Answer[] = [];
  let spentOn: Evidence | undefined;

  async function beforeValidation(pending: Answer[]): Promise<void> {
    answers = pending;
    const result = await gate(answers, before);
    if (result instanceof NotReached) throw result;
    if (result !== 'answered' && selfCheck !== 'off') spentOn = result;
    if (started.awaited) await session.save({ backoff: (started = { ...started, awaited: undefined }) });
  }

  try {
    const certificate = await (await import('./order.ts')).obtainCertificate(session, beforeValidation);
    await session.save({
      current: { certificate, renewal: firstPlan(certificate) },
      order: undefined,
      backoff: undefined,
    });
    log.info(
      { domains, serial: certificate.serial, notAfter: describeTime(certificate.notAfter) },
      'Obtained a certificate',
    );
    return 'issued';
  } catch (error) {
    session.ca.signal.throwIfAborted();
    const now = Date.now();
    if (error instanceof NotReached) {
      await session.save({ backoff: afterWaiting(before.backoff, fingerprint, answers, now) });
      return error;
    }
    const fault = asFault(error);
    // The self-check goes on through the back-off, since better evidence ends it.
    const awaited = spentOn && MISSED_US.includes(fault.code) ? { since: now, answers, spentOn } : undefined;
    const backoff = afterFailure({ ...started, awaited }, fault, now, Math.random());
    await session.save(orderAfterFailure(session.entry().order, backoff, fault));
    return explainWait(backoff, backoff.retryAt);
  }
}
