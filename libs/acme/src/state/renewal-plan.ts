import type { Issued } from './issued.ts';

/** When to renew a certificate, and when to ask the CA about that again (RFC 9773). */
export interface RenewalPlan {
  at: number;
  askAt: number;
  window?: Window;
  /** No window brings the renewal before this. */
  floor?: number;
  /** The CA turned the last question away with a Retry-After, so not even a restart asks before `askAt`. */
  held?: boolean;
}

export interface Window {
  start: number;
  end: number;
}

/** What came of asking. There is no window if the CA has no ARI, failed, or sent nonsense. */
export interface Advice {
  window?: Window;
  explanation?: string;
  retryAt?: number;
  failed?: boolean;
}

type Lifetime = Pick<Issued, 'notBefore' | 'notAfter' | 'obtainedAt'>;

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** With a third of the life left, or half if it lasts under ten days. The CA is asked at once. */
export function firstPlan(certificate: Lifetime): RenewalPlan {
  const life = certificate.notAfter - certificate.notBefore;
  const at = certificate.notAfter - life / (life < 10 * DAY ? 2 : 3);
  return { at: Math.round(Math.max(at, settledAt(certificate))), askAt: 0 };
}

export function replan(
  plan: RenewalPlan,
  certificate: Lifetime,
  advice: Advice,
  now: number,
  random: number,
): RenewalPlan {
  const { window, retryAt, failed = false } = advice;
  const life = certificate.notAfter - certificate.notBefore;
  const held = failed && retryAt !== undefined;
  const wait = Math.min(Math.max((retryAt ?? now + (failed ? HOUR : 6 * HOUR)) - now, MINUTE), DAY);
  // A certificate that lives for hours would otherwise expire between two questions.
  const next = { ...plan, held, askAt: now + Math.round(held ? wait : Math.min(wait, Math.max(life / 12, 1000))) };
  // Drawing again from an unchanged window would drift towards its start.
  if (!window || (window.start === plan.window?.start && window.end === plan.window.end)) return next;

  // A CA that calls every new certificate due must not set off a loop of orders.
  const floor = !plan.window && window.start < settledAt(certificate) ? settledAt(certificate) : plan.floor;
  const drawn = window.start + random * (window.end - window.start);
  const at = Math.max(Math.min(drawn, certificate.notAfter - life / 6), floor ?? 0);
  return { ...next, window, floor, at: Math.round(at) };
}

export function parseAdvice(body: unknown, retryAt: number | undefined): Advice {
  const { suggestedWindow, explanationURL } = (body ?? {}) as {
    suggestedWindow?: { start?: unknown; end?: unknown };
    explanationURL?: unknown;
  };
  const [start = NaN, end = NaN] = [suggestedWindow?.start, suggestedWindow?.end].map((time) =>
    typeof time === 'string' && /^\d{4}-\d\d-\d\dT/i.test(time) ? Date.parse(time) : NaN,
  );
  if (!(start < end)) return { failed: true };
  return {
    window: { start, end },
    retryAt,
    explanation: typeof explanationURL === 'string' ? explanationURL : undefined,
  };
}

function settledAt({ notAfter, obtainedAt }: Lifetime): number {
  return obtainedAt + Math.min((notAfter - obtainedAt) / 3, 6 * HOUR);
}
