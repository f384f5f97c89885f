import type { Finding } from '../finding.ts';

/** How one phase of a connection went. */
export interface Outcome {
  readonly findings: readonly Finding[];
  /** What was seen, in a few words. */
  readonly detail: string;
}

export const failed = (findings: readonly Finding[]): Outcome => ({ findings, detail: '' });
