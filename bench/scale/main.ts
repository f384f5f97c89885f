// Does the same work at the usual size and at ten times that. Work that grows in step has a ratio of 10 or less.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { stopChildren } from '../harness/child.ts';
import { inRounds } from '../harness/rounds.ts';
import { describeSamples, median } from '../harness/statistics.ts';
import { table } from '../harness/table.ts';
import { fetchCalls, grpcCalls } from './calls.ts';
import { revokedSerials } from './serials.ts';
import { manyServices } from './services.ts';
import type { Figures, Trial } from './trial.ts';

const TRIALS: Record<string, Trial> = {
  services: manyServices,
  serials: revokedSerials,
  grpc: grpcCalls,
  fetch: fetchCalls,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(TRIALS);
const trials = names.flatMap((name) => TRIALS[name] ?? []);
if (trials.length < names.length) {
  console.error(`Usage: npm run bench:scale -- [${Object.keys(TRIALS).join('] [')}]`);
  process.exit(2);
}

// In memory: the CA waits for the disk at every file, and that would measure the disk.
const scratch = mkdtempSync('/dev/shm/handfast-scale-');
process.on('exit', () => rmSync(scratch, { recursive: true, maxRetries: 5 }));

for (const trial of trials) {
  const at = (size: number) => async () => {
    const folder = mkdtempSync(join(scratch, 'mesh-'));
    const figures = await trial.run(size, folder).finally(stopChildren);
    rmSync(folder, { recursive: true });
    return figures;
  };
  const sizes = [trial.usual, trial.usual * 10] as const;
  const { small, large } = await inRounds(trial.rounds, { small: at(sizes[0]), large: at(sizes[1]) });

  const rows = Object.entries(small[0] ?? {}).map(([name, { unit }]) => {
    const samples = (rounds: Figures[]) => rounds.flatMap((figures) => figures[name]?.samples ?? []);
    const ratio = median(samples(large)) / median(samples(small));
    return [name, describeSamples(samples(small), unit), describeSamples(samples(large), unit), `${ratio.toFixed(1)}×`];
  });
  console.log(`${table([trial.title, ...sizes.map((size) => size.toLocaleString('en')), 'Ratio'], rows)}\n`);
  if (trial.target) console.log(`${verdictOn(trial.target, large)}\n`);
}

/** A ratio is taken within each round, where the machine was in the same state for both. */
function verdictOn({ of, against, atMost }: NonNullable<Trial['target']>, rounds: Figures[]): string {
  const ratios = rounds.map((figures) => median(figures[of]?.samples ?? []) / median(figures[against]?.samples ?? []));
  const verdict = median(ratios) <= atMost ? 'met' : '**missed**';
  return `At the larger size, ${of} takes ${describeSamples(ratios, '×')} the time of ${against}; at most ${atMost}×: ${verdict}`;
}
