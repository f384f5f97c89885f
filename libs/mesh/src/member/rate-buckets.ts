import { OTHER_CALLERS, type Rate, type Service, type Topology } from '@handfast/topology';

/** Of callers that mesh.yaml does not mention. The file itself bounds the number of the others. */
const MAX_STRANGERS = 10_000;
const SWEEP_MS = 1000;

type Rates = Pick<Service, 'rate' | 'allow'> & Pick<Topology, 'names'>;

/** A call that is over its caller's rate. */
export interface Excess {
  readonly rate: Rate;
  /** Until a call would be let through. */
  readonly waitMs: number;
}

/** A token bucket for each caller that has a rate. Times are those of a monotonic clock. */
export class RateBuckets {
  readonly #maxStrangers: number;
  readonly #known = new Map<string, Bucket>();
  readonly #strangers = new Map<string, Bucket>();
  /** Shared by the strangers for whom there is no room. */
  #overflow: Bucket | undefined;
  #rates: Rates;
  #sweptAt = -Infinity;

  constructor(rates: Rates, maxStrangers = MAX_STRANGERS) {
    this.#rates = rates;
    this.#maxStrangers = maxStrangers;
  }

  get size(): number {
    return this.#known.size + this.#strangers.size;
  }

  /** Spends one of the caller's calls, or says that it has none. */
  take(id: string, now: number): Excess | undefined {
    const bucket = this.#known.get(id) ?? this.#strangers.get(id) ?? this.#open(id, now);
    return bucket?.take(now);
  }

  /** What a caller has spent stays spent, for as long as it has a rate. */
  reload(rates: Rates, now: number): void {
    this.#rates = rates;
    for (const buckets of [this.#known, this.#strangers]) {
      for (const [id, bucket] of buckets) {
        const rate = this.#rateOf(id);
        if (rate && !bucket.isFull(now)) bucket.change(rate, now);
        else buckets.delete(id);
      }
    }
    const others = rates.rate.get(OTHER_CALLERS);
    if (others) this.#overflow?.change(others, now);
    else this.#overflow = undefined;
  }

  #rateOf(id: string): Rate | undefined {
    return this.#rates.rate.get(id) ?? this.#rates.rate.get(OTHER_CALLERS);
  }

  #open(id: string, now: number): Bucket | undefined {
    const rate = this.#rateOf(id);
    if (!rate) return undefined;
    const { names, allow, rate: named } = this.#rates;
    const isKnown = names.has(id) || allow.has(id) || named.has(id);
    if (!isKnown && !this.#makeRoom(now)) return (this.#overflow ??= new Bucket(rate, now));
    // A stranger may have been spending from the shared bucket, and must not start afresh.
    const bucket = new Bucket(rate, now, isKnown ? undefined : this.#overflow?.tokensAt(now));
    (isKnown ? this.#known : this.#strangers).set(id, bucket);
    return bucket;
  }

  /** Only a full bucket is dropped, since a new one would be the same. */
  #makeRoom(now: number): boolean {
    if (this.#strangers.size >= this.#maxStrangers && now - this.#sweptAt >= SWEEP_MS) {
      this.#sweptAt = now;
      for (const [id, bucket] of this.#strangers) if (bucket.isFull(now)) this.#strangers.delete(id);
    }
    return this.#strangers.size < this.#maxStrangers;
  }
}

/** Sums of fractions can fall a hair short of a whole token. */
const ROUNDING = 1e-9;

const burstOf = ({ perSecond }: Rate) => Math.max(1, perSecond);

class Bucket {
  #rate: Rate;
  #tokens: number;
  #at: number;

  constructor(rate: Rate, now: number, tokens = burstOf(rate)) {
    this.#rate = rate;
    this.#tokens = tokens;
    this.#at = now;
  }

  tokensAt(now: number): number {
    return Math.min(burstOf(this.#rate), this.#tokens + ((now - this.#at) * this.#rate.perSecond) / 1000);
  }

  isFull(now: number): boolean {
    return this.tokensAt(now) === burstOf(this.#rate);
  }

  take(now: number): Excess | undefined {
    const tokens = this.tokensAt(now);
    if (tokens < 1 - ROUNDING) return { rate: this.#rate, waitMs: ((1 - tokens) * 1000) / this.#rate.perSecond };
    this.#tokens = tokens - 1;
    this.#at = now;
    return undefined;
  }

  /** A larger burst is there to be spent at once. A smaller one caps what is left. */
  change(rate: Rate, now: number): void {
    this.#tokens = this.tokensAt(now) + Math.max(0, burstOf(rate) - burstOf(this.#rate));
    this.#at = now;
    this.#rate = rate;
  }
}
