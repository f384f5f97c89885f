import { describeTime, HandfastError, printable } from '@handfast/base';
import { asFault } from '../faults/faults.ts';
import { withCaSession, type CaSession } from '../protocol/ca-session.ts';
import type { Settings } from '../settings/settings.ts';
import { afterFailure, type Backoff, backoffTimer, beforeAttempt, retryWithNewSettingsAt } from '../state/backoff.ts';
import { contender } from '../state/lease.ts';
import { type Advice, firstPlan, replan } from '../state/renewal-plan.ts';
import type { Entry } from '../state/state.ts';
import type { Snapshot } from '../state/store.ts';
import { orderAfterFailure } from '../state/unfinished-order.ts';

export interface Outcome {
  /** When to look at the state again. */
  wakeAt: number;
  /** Nobody is at work, and there is nothing to do before `wakeAt`. */
  idle?: boolean;
  /** How the order that this step ran came out. */
  ordered?: 'issued' | HandfastError;
  /** Why an order that is due has to wait. */
  waiting?: HandfastError;
}

interface Wishes {
  /** Order once, whether or not it is due. The CA's Retry-After still holds. */
  force?: boolean;
  beforeOrder?: () => Promise<void>;
}

const CONTENDED_POLL = 500;

/** Makes a function that does the one thing that the state shows is due: order, ask the CA when to, or nothing. */
export function upkeep(settings: Settings, stop: AbortSignal, { force = false, beforeOrder }: Wishes = {}) {
  const contend = contender(settings.stateStore);
  const endOf = backoffTimer();
  let justStarted = true;

  function next({ current, backoff }: Partial<Entry> = {}, now: number): { task: 'order' | 'ask'; at: number } {
    const forced = force && justStarted;
    if (!forced && current && current.renewal.at > now) {
      const { at, askAt, held } = current.renewal;
      // Asking at start-up lets an operator who has heard of a mass revocation act on it by restarting.
      return { task: 'ask', at: justStarted && !held ? now : Math.min(at, askAt) };
    }
    if (!backoff) return { task: 'order', at: now };
    const end = endOf(backoff, now);
    if (forced) return { task: 'order', at: Math.min(end, backoff.heldUntil ?? now) };
    const changed = justStarted && backoff.fingerprint !== settings.fingerprint;
    return { task: 'order', at: changed ? Math.min(end, retryWithNewSettingsAt(backoff)) : end };
  }

  return async function step(snapshot: Snapshot): Promise<Outcome> {
    const entry = snapshot.state.entries[settings.entry];
    const now = Date.now();
    const { task, at } = next(entry, now);
    if (at > now && !snapshot.state.holder) {
      return { wakeAt: at, idle: true, waiting: task === 'order' ? explainWait(entry?.backoff, at) : undefined };
    }
    const lease = await contend(snapshot);
    if (!lease) return { wakeAt: now + CONTENDED_POLL };
    return withCaSession(settings, lease, stop, async (session) => {
      if (at > now) return { wakeAt: now };
      justStarted = false;
      if (task === 'ask') return ask(session).then(() => ({ wakeAt: now }));
      await beforeOrder?.();
      return { wakeAt: now, ordered: await order(session) };
    });
  };
}

async function order(session: CaSession): Promise<Outcome['ordered']> {
  const { domains, fingerprint, log } = session.settings;
  const started = beforeAttempt(session.entry().backoff, fingerprint, Date.now());
  await session.save({ backoff: started });
  try {
    const certificate = await (await import('./order.ts')).obtainCertificate(session);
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
    const fault = asFault(error);
    const backoff = afterFailure(started, fault, Date.now(), Math.random());
    await session.save(orderAfterFailure(session.entry().order, backoff, fault));
    return explainWait(backoff, backoff.retryAt);
  }
}

async function ask(session: CaSession): Promise<void> {
  const { domains, log } = session.settings;
  const { current } = session.entry();
  if (!current) return;
  const advice = await session.ca.advice(current.certificate.id).catch((error: unknown): Advice => {
    session.ca.signal.throwIfAborted();
    const { code, problem, retryAt } = asFault(error);
    log.warn({ domains, code }, `No renewal information, so the renewal stays as planned: ${problem}`);
    return { failed: true, retryAt };
  });
  const renewal = replan(current.renewal, current.certificate, advice, Date.now(), Math.random());
  await session.save({ current: { ...current, renewal } });
  if (renewal.at !== current.renewal.at) {
    const explanation = advice.explanation && printable(advice.explanation);
    log.info({ domains, renewAt: describeTime(renewal.at), explanation }, "Planned the renewal by the CA's advice");
  }
}

function explainWait(backoff: Backoff | undefined, until: number): HandfastError | undefined {
  if (!backoff?.last) return undefined;
  const { code, problem, fix } = backoff.last;
  return new HandfastError(code, problem, `${fix} No new attempt is made before ${describeTime(until)}.`);
}
