import type { Attempt, DoctorReport } from '@handfast/probe';
import { describeFinding, mark } from '../findings.ts';

const BAR_WIDTH = 20;

/** A waterfall for each address, and then the findings. `isChosen`: the user did not name the identity. */
export function describeReport({ ok, attempts, findings, as, unexamined }: DoctorReport, isChosen: boolean): string {
  const longest = Math.max(...attempts.map(msOf));
  const working = attempts.filter((attempt) => attempt.ok).length;
  const tally = attempts.length > 1 ? ` (${working} of ${attempts.length} addresses answer)` : '';
  return [
    ...attempts.map((attempt) => describeAttempt(attempt, longest)),
    ...findings.map((found) => describeFinding(found)),
    ...unexamined.map((what) => `- Not examined: ${what}`),
    `${mark(ok)} The connection ${ok ? 'works' : 'fails'}${tally}${isChosen && as ? `, as ${as}` : ''}`,
  ].join('\n\n');
}

export const msOf = ({ phases }: Pick<Attempt, 'phases'>): number => phases.reduce((sum, { ms }) => sum + ms, 0);

/** All waterfalls of a report share one scale, so that a slow replica stands out. */
function describeAttempt({ address, phases, tls }: Attempt, longest: number): string {
  const columnAt = (ms: number) => Math.min(BAR_WIDTH - 1, Math.round((ms / (longest || 1)) * BAR_WIDTH));
  let elapsed = 0;
  const rows = phases.map(({ name, ms, ok, detail }) => {
    const [from, to] = [columnAt(elapsed), columnAt((elapsed += ms))];
    const bar = (' '.repeat(from) + '█'.repeat(Math.max(1, to - from))).padEnd(BAR_WIDTH);
    return `  ${mark(ok)} ${name.padEnd(8)} ${ms.toFixed(1).padStart(7)} ms  ${bar}  ${detail}`.trimEnd();
  });
  const chain = (tls?.chain ?? []).flatMap(({ subject, names, notAfter }, depth) => [
    `    ${(depth === 0 ? 'leaf' : 'CA').padEnd(8)} ${subject}, until ${notAfter}`,
    ...(depth === 0 && names ? [`    ${'names'.padEnd(8)} ${names}`] : []),
  ]);
  return [address, ...rows, ...chain].join('\n');
}
