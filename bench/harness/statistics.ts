export function quantile(values: ArrayLike<number>, share: number): number {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * share;
  const [below = NaN, above = NaN] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below === above ? below : below + (above - below) * (place % 1);
}

export const median = (values: ArrayLike<number>): number => quantile(values, 0.5);

/** Three significant digits. */
export const rounded = (value: number): string => Number(value.toPrecision(3)).toLocaleString('en');

/** The median, and in brackets the least and the most: `41.2 ms (39.8–47)`. */
export function describeSamples(values: readonly number[], unit: string): string {
  const spread = `${rounded(Math.min(...values))}–${rounded(Math.max(...values))}`;
  return `${rounded(median(values))}${unit === '×' ? '' : ' '}${unit} (${spread})`;
}
