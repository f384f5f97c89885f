import { printable } from '@handfast/base';
import { distance } from 'fastest-levenshtein';

const MAX_LISTED = 12;

/** The fix for a word that is not one of the choices: the nearest one, or else the list. */
export function suggest(word: string, choices: Iterable<string>): string {
  const all = [...choices];
  const typed = word.slice(0, 100).toLowerCase();
  const [nearest] = all
    .map((choice) => ({ choice, edits: distance(typed, choice.toLowerCase()) }))
    .toSorted((one, other) => one.edits - other.edits);
  if (nearest && nearest.edits <= Math.max(2, typed.length / 3)) return `Did you mean "${printable(nearest.choice)}"?`;
  return `Use one of: ${all.slice(0, MAX_LISTED).join(', ')}${all.length > MAX_LISTED ? ', …' : '.'}`;
}
