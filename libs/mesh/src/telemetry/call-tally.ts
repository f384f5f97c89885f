/** Upper bounds, in seconds. */
export const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15];

/** The calls that share their first labels. `next` leads on by the value of the following label. */
class Branch {
  readonly next = new Map<string, Branch>();
  readonly results = new Map<string, number>();
  /** One for each bucket, and one for beyond the last. */
  readonly durations = new Float64Array(BUCKETS.length + 1);
  seconds = 0;
}

/**
 * A counter of calls by result, and a histogram of their durations. prom-client would validate, sort and join the
 * labels twice for every call; here that work waits for the scrape.
 */
export class CallTally {
  readonly #prefix: string;
  readonly #subject: string;
  readonly #labelNames: readonly string[];
  readonly #root = new Branch();

  constructor(prefix: string, subject: string, labelNames: readonly string[]) {
    this.#prefix = prefix;
    this.#subject = subject;
    this.#labelNames = labelNames;
  }

  /** `ms` is undefined for a call whose length says nothing about speed. */
  count(labels: readonly string[], result: string, ms: number | undefined): void {
    let branch = this.#root;
    for (const label of labels) {
      let next = branch.next.get(label);
      if (!next) branch.next.set(label, (next = new Branch()));
      branch = next;
    }
    branch.results.set(result, (branch.results.get(result) ?? 0) + 1);
    if (ms === undefined) return;
    const seconds = ms / 1000;
    let bucket = 0;
    while (seconds > (BUCKETS[bucket] ?? Infinity)) bucket++;
    branch.durations[bucket] = (branch.durations[bucket] ?? 0) + 1;
    branch.seconds += seconds;
  }

  /** In Prometheus's text format. */
  text(): string {
    const [total, duration] = [`${this.#prefix}_calls_total`, `${this.#prefix}_call_duration_seconds`];
    const totals = [`# HELP ${total} ${this.#subject}, by how they ended.`, `# TYPE ${total} counter`];
    const timings = [`# HELP ${duration} ${this.#subject}, by how long they took.`, `# TYPE ${duration} histogram`];
    for (const [labels, { results, durations, seconds }] of this.#leaves(this.#root, [])) {
      for (const [result, count] of results) totals.push(`${total}{${labels},result="${result}"} ${count}`);
      if (durations.every((count) => count === 0)) continue;
      let count = 0;
      durations.forEach((calls, bucket) =>
        timings.push(`${duration}_bucket{${labels},le="${BUCKETS[bucket] ?? '+Inf'}"} ${(count += calls)}`),
      );
      timings.push(`${duration}_sum{${labels}} ${seconds}`, `${duration}_count{${labels}} ${count}`);
    }
    return `${totals.join('\n')}\n\n${timings.join('\n')}`;
  }

  *#leaves(branch: Branch, pairs: readonly string[]): Generator<[labels: string, leaf: Branch]> {
    const name = this.#labelNames[pairs.length];
    if (name === undefined) yield [pairs.join(), branch];
    for (const [value, next] of branch.next) yield* this.#leaves(next, [...pairs, `${name}="${escaped(value)}"`]);
  }
}

const escaped = (value: string) => value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
