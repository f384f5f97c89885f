const UNITS = [
  { suffix: 'd', word: 'day', ms: 86_400_000 },
  { suffix: 'h', word: 'hour', ms: 3_600_000 },
  { suffix: 'm', word: 'minute', ms: 60_000 },
  { suffix: 's', word: 'second', ms: 1000 },
  { suffix: 'ms', word: 'millisecond', ms: 1 },
] as const;

/** Milliseconds in `10s`, `1.5h` or `1h30m`; undefined for anything else, a bare number included. */
export function parseDuration(text: string): number | undefined {
  const compact = text.trim().toLowerCase();
  if (!/^(\d{1,9}(\.\d{1,3})? ?(ms|s|m|h|d) ?){1,4}$/.test(compact)) return undefined;
  let total = 0;
  for (const [, amount, suffix] of compact.matchAll(/([\d.]+) ?([a-z]+)/g)) {
    total += Number(amount) * (UNITS.find((unit) => unit.suffix === suffix)?.ms ?? 0);
  }
  return Math.round(total);
}

/** A rounded length of time for a message, such as `4 minutes`. */
export function describeDuration(ms: number): string {
  const length = Math.abs(ms);
  const unit = UNITS.find((each) => length >= each.ms * 2 || length === each.ms) ?? UNITS[4];
  const count = Math.round(length / unit.ms);
  return `${count} ${unit.word}${count === 1 ? '' : 's'}`;
}

/** An instant for a message, to the second. */
export function describeTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}
