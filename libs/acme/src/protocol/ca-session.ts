import type { Settings } from '../settings/settings.ts';
import type { Lease } from '../state/lease.ts';
import { type Entry, withEntry } from '../state/state.ts';
import type { Authority } from './ca-client.ts';

/** What a process has while it holds the lease: the CA, and the right to change its certificate's entry. */
export interface Turn {
  settings: Settings;
  lease: Lease;
  authority: Authority;
  entry(): Entry;
  save(change: Partial<Entry>): Promise<void>;
}

/** Runs `work`, and gives the lease back whatever happens. The CA is cut off if `stop` aborts or the lease is lost. */
export async function takeTurn<T>(
  settings: Settings,
  lease: Lease,
  stop: AbortSignal | undefined,
  work: (turn: Turn) => Promise<T>,
): Promise<T> {
  const ended = new AbortController();
  const end = () => ended.abort(lease.signal.reason ?? stop?.reason);
  const entry = () => lease.state.entries[settings.entry] ?? { domains: settings.domains };
  const save = (change: Partial<Entry>) =>
    lease.update((state) => withEntry(state, settings.entry, { ...entry(), ...change }, Date.now()));
  let authority: Authority | undefined;
  lease.signal.addEventListener('abort', end);
  stop?.addEventListener('abort', end);
  try {
    stop?.throwIfAborted();
    // Loaded late, so that the other commands start without undici.
    authority = new (await import('./ca-client.ts')).Authority(settings, ended.signal);
    return await work({ settings, lease, authority, entry, save });
  } finally {
    stop?.removeEventListener('abort', end);
    await lease.release();
    await authority?.close();
  }
}
