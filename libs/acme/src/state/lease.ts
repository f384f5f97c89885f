import { randomUUID } from 'node:crypto';
import { HandfastError } from '@handfast/base';
import type { State } from './state.ts';
import type { StateStore, Snapshot } from './store.ts';

const HEARTBEAT = 3_000;
const LAPSE = 15_000;

/** A holder that is nobody: see upkeep/roll-call.ts. */
export const ROLL_CALL = 'roll-call';

export function isHeld({ holder }: State): boolean {
  return Boolean(holder) && holder !== ROLL_CALL;
}

/**
 * The right to change the state. The lease is a field of the state itself and every write is a compare-and-swap, so a
 * holder that was paused and has been replaced cannot overwrite its successor's work.
 */
export class Lease {
  readonly #stateStore: StateStore;
  readonly #ended = new AbortController();
  readonly #heartbeat: NodeJS.Timeout;
  #snapshot: Snapshot;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(stateStore: StateStore, snapshot: Snapshot) {
    this.#stateStore = stateStore;
    this.#snapshot = snapshot;
    // A failed write ends the lease, which is how the holder hears of it.
    this.#heartbeat = setInterval(() => void this.update((state) => state).catch(() => {}), HEARTBEAT);
  }

  get state(): State {
    return this.#snapshot.state;
  }

  /** Aborts when the lease ends. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  update(change: (state: State) => State): Promise<void> {
    const written = this.#queue.then(async () => {
      this.signal.throwIfAborted();
      const next = { revision: this.#snapshot.revision + 1, state: change(this.state) };
      if (!(await this.#stateStore.write(next))) throw overtaken();
      this.#snapshot = next;
    });
    this.#queue = written.catch((error: unknown) => this.#end(error));
    return written;
  }

  /** Never fails: a lease that cannot be handed back lapses. */
  async release(): Promise<void> {
    clearInterval(this.#heartbeat);
    await this.update((state) => ({ ...state, holder: undefined })).catch(() => {});
    this.#end(overtaken());
  }

  #end(reason: unknown): void {
    clearInterval(this.#heartbeat);
    this.#ended.abort(reason);
  }
}

/**
 * Makes a function that takes the lease if it is free, or if its holder has written nothing for 15 seconds. That time
 * is measured here, on a monotonic clock, so replicas' clocks need not agree. The lease is taken only if the snapshot
 * is still the latest, so whatever the caller concluded from it still holds.
 */
export function contender(stateStore: StateStore, clock = () => performance.now()) {
  let seen = { revision: -1, at: 0 };
  return async ({ revision, state }: Snapshot): Promise<Lease | undefined> => {
    if (revision !== seen.revision) seen = { revision, at: clock() };
    if (isHeld(state) && clock() - seen.at < LAPSE) return undefined;
    const taken = { revision: revision + 1, state: { ...state, holder: randomUUID() } };
    return (await stateStore.write(taken)) ? new Lease(stateStore, taken) : undefined;
  };
}

function overtaken(): HandfastError {
  return new HandfastError(
    'ACME_STORE',
    'Another process took over the ACME state while this one was stalled',
    'It carries on with the same order. If this recurs, look for long pauses or a slow store.',
  );
}
