import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext, type SecureContext } from 'node:tls';
import { covers } from '../settings/domains.ts';
import type { Settings } from '../settings/settings.ts';
import type { Answer, State } from '../state/state.ts';
import { type StateStore, type Snapshot, unreadable } from '../state/store.ts';

interface Served {
  serial: string;
  domains: string[];
  notAfter: number;
  context: SecureContext;
}

const LOOKUP_INTERVAL = 100;

/** What this process last saw of the state, ready to be served. It outlasts any fault of the store or the CA. */
export class StateView {
  readonly #settings: Settings;
  #served: Served[] = [];
  #answers: Answer[] = [];
  #reading: Promise<unknown> = Promise.resolve();
  #lookup?: Promise<unknown>;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Reads are taken in turn, so an older state never lands on a newer one. */
  refresh(): Promise<Snapshot> {
    const read = this.#reading.then(async () => {
      const snapshot = await this.#settings.stateStore.read();
      this.#show(snapshot.state);
      return snapshot;
    });
    this.#reading = read.catch(() => {});
    return read;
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

  /** The certificate for a configured name. Until a changed list of names has its own, that of the old list stands in. */
  certificateFor(host: string, now: number): Served | undefined {
    if (!covers(this.#settings.domains, host)) return undefined;
    const candidates = this.#served.filter(({ domains }) => covers(domains, host));
    return candidates.find(({ notAfter }) => notAfter > now) ?? candidates[0];
  }

  knownAnswers(): Answer[] {
    return this.#answers;
  }

  /**
   * The answers as of now, whichever replica is ordering. Anyone on the internet can cause this call, so callers share
   * a read that has not begun yet, and the store sees at most ten a second.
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

  #show({ entries }: State): void {
    const { [this.#settings.entry]: own, ...others } = entries;
    const standIns = Object.values(others)
      .filter(({ current }) => !current?.certificate.revoked)
      .toSorted((a, b) => (b.current?.certificate.notAfter ?? 0) - (a.current?.certificate.notAfter ?? 0));
    const served = [...(own ? [own] : []), ...standIns].flatMap(({ domains, current }) => {
      if (!current) return [];
      const { serial, notAfter, chain, key } = current.certificate;
      const known = this.#served.find((candidate) => candidate.serial === serial);
      return known ?? { serial, domains, notAfter, context: contextOf(chain, key) };
    });
    // A store that has been emptied is no reason to stop serving.
    if (served.length > 0) this.#served = served;
    // During a deploy that changes the names, old replicas answer for the new ones too.
    this.#answers = Object.values(entries).flatMap(({ order }) => order?.answers ?? []);
  }
}

function contextOf(cert: string, key: string): SecureContext {
  try {
    return createSecureContext({ cert, key });
  } catch {
    throw unreadable('the store');
  }
}
