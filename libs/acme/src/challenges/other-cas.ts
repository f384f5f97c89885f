import { asFault } from '../faults/faults.ts';
import { documentOf, NAMED_DIRECTORIES } from '../settings/directory.ts';
import type { Settings } from '../settings/settings.ts';
import { reach, type Snapshot, type StateStore, stateStoreOf } from '../state/store.ts';

/** The document of a CA that other replicas use, or that was used before. */
export interface OtherCa extends Snapshot {
  name: string;
  stateStore: StateStore;
}

const DOCUMENT = /^[\w.-]*-[0-9a-f]{16}$/;
const INDEX = 'directories';
const MAX_DOCUMENTS = 16;
// The index is sealed again by each write, which a change of sealing keys relies on.
const ANNOUNCE_INTERVAL = 12 * 3_600_000;

/**
 * Finds the other CAs' documents in the store. Where a store cannot list them, Let's Encrypt's two are known by name,
 * and each replica adds its own to an index. No fault here stops the work with this replica's own CA.
 */
export class OtherCas {
  readonly #settings: Pick<Settings, 'store' | 'directory' | 'log'>;
  readonly #own: string;
  readonly #index: StateStore;
  readonly #warned = new Set<string>();
  #names: string[] = [];
  #known: OtherCa[] = [];
  #announcedAt = -Infinity;

  constructor(settings: Pick<Settings, 'store' | 'directory' | 'log'>) {
    this.#settings = settings;
    this.#own = documentOf(settings.directory);
    this.#index = stateStoreOf(settings.store, INDEX);
  }

  /** A document that cannot be read just now is given as it last was. */
  async read(): Promise<OtherCa[]> {
    const { store, directory } = this.#settings;
    this.#names = await this.#list().catch((error: unknown) => this.#warn(INDEX, error) ?? this.#names);
    const named = store.listDocuments ? [] : [...NAMED_DIRECTORIES.values()].map(documentOf);
    const names = [...new Set([...named, ...this.#names])].filter((name) => DOCUMENT.test(name) && name !== this.#own);
    const found = await Promise.all(
      names.slice(0, MAX_DOCUMENTS).map((name) => {
        const stateStore = stateStoreOf(store, name);
        return stateStore.read().then(
          (snapshot) => (snapshot.revision > 0 ? [{ ...snapshot, name, stateStore }] : []),
          (error: unknown) => this.#warn(name, error) ?? this.#known.filter((other) => other.name === name),
        );
      }),
    );
    return (this.#known = found.flat().filter(({ state }) => state.directory !== directory));
  }

  async announce(): Promise<void> {
    if (this.#settings.store.listDocuments || performance.now() - this.#announcedAt < ANNOUNCE_INTERVAL) return;
    try {
      // The index has the form of a state, so a store that keeps one document under every name loses nothing by it.
      const { revision, state } = await this.#index.read();
      if (state.holder) return;
      const documents = [...new Set([this.#own, ...(state.documents ?? [])])].slice(0, MAX_DOCUMENTS);
      if (await this.#index.write({ revision: revision + 1, state: { ...state, documents } })) {
        this.#announcedAt = performance.now();
      }
    } catch (error) {
      this.#warn(INDEX, error);
    }
  }

  async #list(): Promise<string[]> {
    const listed = await reach(async () => this.#settings.store.listDocuments?.());
    return [...(listed ?? (await this.#index.read()).state.documents ?? [])];
  }

  #warn(document: string, error: unknown): undefined {
    if (this.#warned.has(document)) return;
    this.#warned.add(document);
    const { code, problem } = asFault(error);
    this.#settings.log.warn({ document, code }, `Another CA's certificates and challenges may be missed: ${problem}`);
  }
}
