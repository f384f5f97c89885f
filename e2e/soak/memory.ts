import { once } from 'node:events';
import { table } from '@handfast/bench/table';
import { SERVICES } from '@handfast/shop-fixtures/shop';

export const PROBE_FLAGS = ['--expose-gc', '--import', './e2e/soak/memory-probe.ts'];

const WATCHED = SERVICES.map((name) => `${name}/0`);
const SAMPLE_MS = 5000;
/** Shares of the run. Before the first, histories and one-minute windows are still filling. */
const WINDOWS = [
  [0.3, 0.5],
  [0.8, 1],
];
const MB = 1e6;
/** By how much the late figure may exceed the early one. */
const MEASURES = {
  heap: { title: 'Heap and buffers, MB', unit: MB, digits: 1, allowance: 2 * MB },
  rss: { title: 'Resident, MB', unit: MB, digits: 0, allowance: 20 * MB },
  descriptors: { title: 'Descriptors', unit: 1, digits: 0, allowance: 40 },
};

/** Compares the least that each process held early and late, under the same load. A leak raises that floor. */
export function watchMemory(run, { children }) {
  const samples = new Map(WATCHED.map((name) => [name, []]));
  run.repeat(Math.min(SAMPLE_MS, run.ms / 20), async () => {
    if (run.progress < WINDOWS[0][0]) return;
    for (const [name, taken] of samples) {
      const child = children.get(name);
      if (child.killed) continue;
      child.send('measure');
      const [sample] = await once(child, 'message', { signal: AbortSignal.timeout(30_000) });
      taken.push({ ...sample, at: run.progress });
    }
  });

  function audit() {
    const rows = [...samples].map(([name, taken]) => {
      const cells = Object.entries(MEASURES).map(([measure, { title, unit, digits, allowance }]) => {
        const [early, late] = WINDOWS.map(([from, to]) =>
          Math.min(...taken.filter(({ at }) => at >= from && at <= to).map((sample) => sample[measure])),
        );
        const shown = `${(early / unit).toFixed(digits)} → ${(late / unit).toFixed(digits)}`;
        if (!Number.isFinite(late - early)) run.fail(`${name} was not measured both early and late`);
        else if (late - early > allowance)
          run.fail(`${name} grew. ${title}: ${shown}; ${allowance / unit} more is allowed`);
        return shown;
      });
      return [name, ...cells];
    });
    return table(['Process', ...Object.values(MEASURES).map(({ title }) => title)], rows);
  }
  return { audit };
}
