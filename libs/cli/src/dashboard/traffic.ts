import type { Topology } from '@handfast/topology';
import type { CallCounts, Count } from './call-counts.ts';
import type { Running } from './survey.ts';

/** The calls from one service to another within the window. */
export interface Edge {
  readonly caller: string;
  readonly callee: string;
  /** What mesh.yaml allows. Empty for an edge that exists only because it was tried. */
  readonly rules: readonly string[];
  readonly isConnected: boolean;
  readonly perSecond: number;
  readonly failed: number;
  readonly denied: number;
  readonly limited: number;
  /** In seconds. */
  readonly latency: { readonly p50: number; readonly p99: number } | undefined;
}

const WINDOW_MS = 60_000;

/** Turns running totals into the traffic of the last minute. */
export class Traffic {
  readonly #previous = new Map<string, { at: number; counts: CallCounts }>();
  #steps: { from: number; to: number; counts: Count[] }[] = [];
  #lookedAt = -Infinity;

  edges(topology: Topology, replicas: readonly Running[], now: number): Edge[] {
    this.#advance(replicas, now);
    const pairs = new Map<string, { caller: string; callee: string; rules: string[]; counts: Count[] }>();
    const pairOf = (caller: string, callee: string) => {
      const pair = pairs.get(keyOf(caller, callee)) ?? { caller, callee, rules: [], counts: [] };
      pairs.set(keyOf(caller, callee), pair);
      return pair;
    };
    for (const { name, allow } of topology.services.values())
      for (const [id, rules] of allow) pairOf(topology.names.get(id) ?? id, name).rules = rules.map(({ text }) => text);
    for (const { counts } of this.#steps)
      for (const count of counts) pairOf(count.caller, count.callee).counts.push(count);

    const connected = new Set(
      replicas.flatMap(({ service, status }) => [
        ...status.callees.map((callee) => keyOf(service, callee)),
        ...status.callers.map((caller) => keyOf(caller, service)),
      ]),
    );
    const seconds = Math.max(1, (now - (this.#steps[0]?.from ?? now)) / 1000);
    return [...pairs].map(([key, { counts, ...pair }]) => ({
      ...pair,
      isConnected: connected.has(key),
      ...summaryOf(counts, seconds),
    }));
  }

  #advance(replicas: readonly Running[], now: number): void {
    // A background tab asks once a minute, a little late. After a longer gap nobody can say when a call was made.
    const isRecent = (time: number) => now - time <= WINDOW_MS * 1.5;
    for (const [where, { at }] of this.#previous) if (!isRecent(at)) this.#previous.delete(where);
    const counts = replicas.flatMap(({ where, counts: current }) => {
      const before = this.#previous.get(where)?.counts;
      this.#previous.set(where, { at: now, counts: current });
      return before ? growthOf(before, current) : [];
    });
    if (isRecent(this.#lookedAt)) this.#steps.push({ from: this.#lookedAt, to: now, counts });
    this.#steps = this.#steps.filter(({ to }) => now - to < WINDOW_MS);
    this.#lookedAt = now;
  }
}

const keyOf = (caller: string, callee: string) => `${caller}\n${callee}`;

function growthOf(before: CallCounts, after: CallCounts): Count[] {
  return [...after.totals].flatMap(([series, count]) => {
    const value = count.value - ((before.epoch === after.epoch && before.totals.get(series)?.value) || 0);
    return value > 0 ? [{ ...count, value }] : [];
  });
}

function summaryOf(counts: readonly Count[], seconds: number) {
  // Both ends count a call. The caller's word is taken where there is one: it also knows of calls that never arrived.
  const told = new Set(counts.filter(({ seenBy }) => seenBy === 'caller').map(({ protocol }) => protocol));
  const sums = new Map<Count['of'], number>();
  for (const { seenBy, protocol, of, value } of counts)
    if (seenBy === 'caller' || !told.has(protocol)) sums.set(of, (sums.get(of) ?? 0) + value);

  const sum = (of: Count['of']) => sums.get(of) ?? 0;
  const [failed, denied, limited] = [sum('failed'), sum('denied'), sum('limited')];
  const buckets = [...sums]
    .flatMap(([bound, calls]) => (typeof bound === 'number' ? [{ bound, calls }] : []))
    .toSorted((one, other) => one.bound - other.bound);
  const latency = buckets.length > 0 ? { p50: quantile(buckets, 0.5), p99: quantile(buckets, 0.99) } : undefined;
  return { perSecond: (sum('served') + failed + denied + limited) / seconds, failed, denied, limited, latency };
}

/** The bound of the bucket that holds the quantile, which claims no more than the histogram knows. */
function quantile(buckets: readonly { bound: number; calls: number }[], share: number): number {
  const rank = share * (buckets.at(-1)?.calls ?? 0);
  return buckets.find(({ calls }) => calls >= rank)?.bound ?? Infinity;
}
