import { describeSamples, median } from '../harness/statistics.ts';
import { table } from '../harness/table.ts';

/** One figure of ours beside a peer's, with a sample from each round. */
export interface Comparison {
  readonly work: string;
  readonly against: string;
  readonly unit: string;
  readonly ours: readonly number[];
  readonly theirs: readonly number[];
  readonly target?: readonly ['at most' | 'at least', number];
}

export type Contest = (rounds: number) => Promise<Comparison[]>;

/** A ratio is taken within each round, where the machine was in the same state for both. */
export function report(comparisons: readonly Comparison[]): string {
  const rows = comparisons.map(({ work, against, unit, ours, theirs, target }) => {
    const ratios = ours.map((value, round) => ratio(value, theirs[round] ?? NaN));
    const isMet = target && (target[0] === 'at most' ? median(ratios) <= target[1] : median(ratios) >= target[1]);
    const verdict = target ? `${target.join(' ')}×: ${isMet ? 'met' : '**missed**'}` : '';
    const samples = [describeSamples(ours, unit), describeSamples(theirs, unit), describeSamples(ratios, '×')];
    return [work, against, ...samples, verdict];
  });
  return table(['Work', 'Against', 'Handfast', 'Peer', 'Ratio', 'Target'], rows);
}

/** Two zeros are a draw. Anything else against a zero is ∞. */
const ratio = (ours: number, theirs: number) => (ours === theirs ? 1 : ours / theirs);
