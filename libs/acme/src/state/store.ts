import { HandfastError, withTimeout } from '@handfast/base';
import { reasonOf } from '../faults/faults.ts';
import type { State } from './state.ts';

/** Named documents with compare-and-swap. They hold private keys, so a store must keep them secret. */
export interface AcmeStore {
  read(name: string): Promise<{ revision: number; text: string } | undefined>;
  /** Stores `text` as `revision` if the stored revision is the one before it (none, for 1), and says whether it did. */
  write(name: string, revision: number, text: string): Promise<boolean>;
  /** The names of all documents. Without it, an index is kept in the document `directories`. */
  listDocuments?(): Promise<string[]>;
}

export interface Snapshot {
  revision: number;
  state: State;
}

/** One CA's document in a store. */
export interface StateStore {
  read(): Promise<Snapshot>;
  write(next: Snapshot): Promise<boolean>;
}

const STORE_TIMEOUT = 10_000;

export function stateStoreOf(store: AcmeStore, name: string, directory?: string): StateStore {
  return {
    async read() {
      const stored = await reach(() => store.read(name));
      if (!stored) return { revision: 0, state: { version: 1, entries: {} } };
      return { revision: stored.revision, state: parseState(stored.text, name) };
    },
    write({ revision, state }) {
      const text = JSON.stringify({ ...state, directory: directory ?? state.directory, stamp: revision });
      return reach(() => store.write(name, revision, text));
    },
  };
}

/** Starting afresh would spend rate limits and lose the account, so a document that cannot be read is left alone. */
export function unreadable(where: string): HandfastError {
  return new HandfastError(
    'ACME_STORE',
    `The ACME state in ${where} is damaged, or was written by a newer Handfast`,
    'Upgrade, or restore it from a backup. Removing it starts over with a new account and a new order.',
  );
}

function parseState(text: string, name: string): State {
  try {
    const state = JSON.parse(text) as State;
    if (state.version === 1 && Object.values(state.entries).every(({ domains }) => isListOfNames(domains)))
      return state;
  } catch {
    // The parser's own message would quote the document, keys included.
  }
  throw unreadable(name);
}

function isListOfNames(domains: unknown): boolean {
  return Array.isArray(domains) && domains.every((name) => typeof name === 'string');
}

export async function reach<T>(operation: () => Promise<T>): Promise<T> {
  try {
    return await withTimeout(STORE_TIMEOUT, undefined, operation);
  } catch (cause) {
    if (cause instanceof HandfastError) throw cause;
    throw new HandfastError(
      'ACME_STORE',
      `The ACME state cannot be read or written: ${reasonOf(cause)}`,
      'Check that the folder is writable, or that the database is up.',
    );
  }
}
