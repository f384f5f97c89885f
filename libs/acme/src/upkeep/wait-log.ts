import type { Settings } from '../settings/settings.ts';
import type { Outcome } from './upkeep.ts';

const MAX_REMEMBERED = 100;

/** Makes a function that logs each reason for a wait once. Behind a balancer, the reasons take turns. */
export function waitLog({ domains, log }: Pick<Settings, 'domains' | 'log'>) {
  const said = new Set<string>();
  return ({ notReached, ordered }: Outcome): void => {
    if (ordered || said.size >= MAX_REMEMBERED) said.clear();
    if (!notReached || said.has(notReached.problem)) return;
    said.add(notReached.problem);
    log.warn({ domains, code: notReached.code }, notReached.message);
  };
}
