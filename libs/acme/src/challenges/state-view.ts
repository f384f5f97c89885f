import { setTimeout as sleep } from 'node:timers/promises';
import { covers } from '../settings/domains.ts';
import type { Settings } from '../settings/settings.ts';
import type { Answer, Entry, State } from '../state/state.ts';
import type { StateStore, Snapshot } from '../state/store.ts';
import { type OtherCa, OtherCas } from './other-cas.ts';
import { chooseServed, type Served, servedOf } from './served.ts';
import { Visits } from './visits.ts';

const LOOKUP_INTERVAL = 100;

/** What this process last saw of the store, ready to be served. It outlasts any fault of the store or the CA. */
export class StateView {
  readonly visits: Visits;
  readonly #settings: Settings;
  readonly #otherCas: OtherCas;
  #others: OtherCa[] = [];
  #entries: Entry[] = [];
  #fromOwnCa: Served[] = [];
  #served: Served[] = [];
  #answers: Answer[] = [];
  #reading: Promise<unknown> = Promise.resolve();
  #lookup?: Promise<unknown>;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#otherCas = new OtherCas(settings);
    this.visits = new Visits(settings.domains);
  }

  /** Reads are taken in turn, so an older state never lands on a newer one. */
  refresh(): Promise<Snapshot> {
    const read = this.#reading.then(async () => {
      const snapshot = await this.#settings.stateStore.read();
      this.#others = await this.#otherCas.read();
      this.#show(snapshot.state);
      return snapshot;
    });
    this.#reading = read.catch(() => {});
    return read;
  }

  /** Makes sure that replicas with another CA can find this one's challenges. */
  announce(): Promise<void> {
    return this.#otherCas.announce();
  }

  /** The store for this process's own work, whose changes then show here without a read. */
  get stateStore(): StateStore {
    return {
      read: () => this.refresh(),
      write: async (next) => {
        const written = await this.#settings.stateStore.write(next);
        if (written) this.#reading = this.#reading.then(() => this.#show(next.state)).catch(() => {});
        return written;
      },
    };
  }

  /** The other CAs that were asked for any of the configured names. */
  get otherCas(): OtherCa[] {
    return this.#others.filter(({ state }) => Object.values(state.entries).some(this.#overlaps));
  }

  /** Whether any of the configured names was last ordered with another type of challenge. */
  get hasOtherChallenge(): boolean {
    const own = this.#settings.challenge;
    return this.#entries.filter(this.#overlaps).some(({ challenge = own }) => challenge !== own);
  }

  /** The certificate for a configured name. Until new settings have their own, that of the old settings stands in. */
  certificateFor(host: string, now: number): Served | undefined {
    return covers(this.#settings.domains, host) ? chooseServed(this.#served, host, now) : undefined;
  }

  /** Whether the configured CA has vouched for every name. Another CA's certificate may not be trusted at all. */
  isCertified(now: number): boolean {
    return this.#settings.domains.every((name) => (chooseServed(this.#fromOwnCa, name, now)?.notAfter ?? 0) > now);
  }

  /** The certificates that are being served in place of this replica's own. */
  standIns(now: number): Served[] {
    const served = new Set(this.#settings.domains.flatMap((name) => this.certificateFor(name, now) ?? []));
    return [...served].filter(({ source }) => source !== 'own');
  }

  knownAnswers(): Answer[] {
    return this.#answers;
  }

  /**
   * The answers as of now, whichever replica is ordering, from whichever CA. Anyone on the internet can cause this
   * call, so callers share a read that has not begun yet, and each document sees at most ten a second.
   */
  async answers(): Promise<Answer[]> {
    this.#lookup ??= this.#reading
      .then(() => sleep(LOOKUP_INTERVAL))
      .then(() => {
        this.#lookup = undefined;
        return this.refresh();
      })
      .catch(() => {});
    await this.#lookup;
    return this.#answers;
  }

  readonly #overlaps = ({ domains }: Entry): boolean => {
    const own = this.#settings.domains;
    return own.some((name) => covers(domains, name)) || domains.some((name) => covers(own, name));
  };

  #show(own: State): void {
    const { directory, entry: ownEntry } = this.#settings;
    // A store that has been emptied is no reason to stop serving.
    if (Object.values(own.entries).some(({ current }) => current)) {
      this.#fromOwnCa = servedOf(own, { ca: directory, ownEntry }, this.#served);
    }
    const fromOthers = this.#others.flatMap(({ name, state }) => {
      try {
        return servedOf(state, { ca: state.directory ?? name }, this.#served);
      } catch {
        // Damage there is for that CA's replicas to report.
        return [];
      }
    });
    this.#served = [...this.#fromOwnCa, ...fromOthers];

    this.#entries = [own, ...this.#others.map(({ state }) => state)].flatMap(({ entries }) => Object.values(entries));
    // tls-alpn-01 has room for one answer a name, so every replica must pick the same: that of the latest attempt.
    const latestFirst = this.#entries.toSorted((a, b) => (b.order?.shownAt ?? 0) - (a.order?.shownAt ?? 0));
    this.#answers = [
      ...latestFirst.flatMap(({ order }) => order?.answers ?? []),
      ...latestFirst.flatMap(({ backoff }) => backoff?.awaited?.answers ?? []),
    ];
  }
}
