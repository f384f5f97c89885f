import type { Finding } from '../challenges/self-check.ts';
import type { Settings } from '../settings/settings.ts';
import { type Backoff, type Evidence, isStronger } from '../state/backoff.ts';
import type { Issued } from '../state/issued.ts';

interface Situation extends Pick<Settings, 'selfCheck'>, Pick<Backoff, 'refusedAt'> {
  verdict: Finding['verdict'];
  /** Requests for every name have arrived. */
  visited: boolean;
  since: number;
  spentOn?: Evidence;
  /** The certificate that is being renewed. */
  current?: Pick<Issued, 'notAfter' | 'revoked'>;
  /** There is no balancer that has yet to hear of this process. */
  alone?: boolean;
  /** Replicas that answer another type of challenge may still be running. */
  newChallenge?: boolean;
}

const MINUTE = 60_000;
const BALANCER_PATIENCE = MINUTE / 2;
const ROLLOUT_PATIENCE = 5 * MINUTE;
export const LONGEST_PATIENCE = 10 * MINUTE;
// One fewer than the back-off allows, so that one is left for when the evidence comes.
const GUESSES_AN_HOUR = 3;

/**
 * From when the CA may be asked to validate. The view from inside a network can be wrong, so in the end the CA is asked
 * regardless. Only a strict check that has proved the name to lead elsewhere waits for ever, and never with a renewal.
 */
export function weigh(situation: Situation): { evidence: Evidence; at: number } {
  const { selfCheck, verdict, visited, since, spentOn, refusedAt = [] } = situation;
  if (verdict === 'here') return { evidence: 'answered', at: 0 };
  const evidence =
    visited && (verdict === 'silent' || (verdict === 'unsure' && selfCheck !== 'strict')) ? 'visited' : 'none';
  const rationed = spentOn && !isStronger(evidence, spentOn) ? refusedAt.at(-GUESSES_AN_HOUR) : undefined;
  return { evidence, at: Math.max(since + patience(situation, evidence), (rationed ?? -Infinity) + 60 * MINUTE) };
}

function patience({ selfCheck, verdict, since, current, alone, newChallenge }: Situation, evidence: Evidence): number {
  if (current) {
    if (current.revoked || verdict !== 'elsewhere') return 0;
    return Math.min(LONGEST_PATIENCE, (current.notAfter - since) / 4);
  }
  if (verdict === 'elsewhere') return selfCheck === 'strict' ? Infinity : LONGEST_PATIENCE;
  if (alone) return 0;
  if (evidence === 'none' && selfCheck === 'strict') return LONGEST_PATIENCE;
  if (newChallenge) return ROLLOUT_PATIENCE;
  return evidence === 'visited' ? 0 : BALANCER_PATIENCE;
}
