import type { HandfastError } from '@handfast/base';

/** Whichever has to be mended. */
export type Side = 'client' | 'server' | 'network';

/** Something wrong, and what to do about it. Whatever it quotes from a peer is safe to print. */
export interface Finding {
  readonly code: string;
  readonly side: Side;
  readonly message: string;
  readonly fix: string;
  /** Only an error fails a report. */
  readonly severity: 'error' | 'warning';
  /** It was reasoned from the circumstances, because the peer did not say. */
  readonly inferred: boolean;
}

export function finding(code: string, side: Side, message: string, fix: string): Finding {
  return { code, side, message, fix, severity: 'error', inferred: false };
}

export function findingOf({ code, problem, fix }: HandfastError, side: Side): Finding {
  return finding(code, side, problem, fix);
}

export const asError = (found: Finding): Finding => ({ ...found, severity: 'error' });
export const asWarning = (found: Finding): Finding => ({ ...found, severity: 'warning' });
export const asInferred = (found: Finding): Finding => ({ ...found, inferred: true });
export const isError = ({ severity }: Finding): boolean => severity === 'error';

/** Errors before warnings, each said once, and otherwise in the order given. */
export function ranked(findings: readonly Finding[]): Finding[] {
  const distinct = new Map<string, Finding>();
  for (const each of [...findings.filter(isError), ...findings.filter((found) => !isError(found))]) {
    // Two readings of one expired certificate differ only in the clock.
    const gist = `${each.code} ${each.message.replace(/ (expired|is not valid for) .*/, '')}`;
    if (!distinct.has(gist)) distinct.set(gist, each);
  }
  return [...distinct.values()];
}
