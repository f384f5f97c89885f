import type { Settings } from '../settings/settings.ts';
import type { Lease } from '../state/lease.ts';
import { type Entry, withEntry } from '../state/state.ts';
import type { CaClient } from './ca-client.ts';

/** What a process has while it holds the lease: the CA, and the right to change its certificate's entry. */
export interface CaSession {
  settings: Settings;
  lease: Lease;
  ca: CaClient;
  entry(): Entry;
  save(change: Partial<Entry>): Promise<void>;
}

/** Runs `work`, and gives the lease back whatever happens. The CA is cut off if `stop` aborts or the lease is lost. */
export async function withCaSession<T>(
  settings: Settings,
  lease: Lease,
  stop: AbortSignal | undefined,
  work: (session: CaSession) => Promise<T>,
): Promise<T> {
  const ended = new AbortController();
  const end = () => ended.abort(lease.signal.reason ?? stop?.reason);
  const entry = () => lease.state.entries[settings.entry] ?? { domains: settings.domains };
  const save = (change: Partial<Entry>) =>
    lease.update((state) => withEntry(state, settings.entry, { ...entry(), ...change }, Date.now()));
  let ca: CaClient | undefined;
  lease.signal.addEventListener('abort', end);
  stop?.addEventListener('abort', end);
  try {
    stop?.throwIfAborted();
    // Loaded late, so that the other commands start without undici.
    ca = new (await import('./ca-client.ts')).CaClient(settings, ended.signal);
    return await work({ settings, lease, ca, entry, save });
  } finally {
    stop?.removeEventListener('abort', end);
    await lease.release();
    await ca?.close();
  }
}
