import { stopListening } from '../../call/follow-signal.ts';

const watched = new WeakMap<AbortSignal, { listeners: Set<() => void>; tell: () => void }>();

/** Listens until the returned function is called. Many calls may share a signal, and Node warns past ten listeners. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const { listeners, tell } = watched.get(signal) ?? watch(signal);
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    watched.delete(signal);
    stopListening(signal, tell);
  };
}

function watch(signal: AbortSignal): { listeners: Set<() => void>; tell: () => void } {
  const listeners = new Set<() => void>();
  const tell = () => listeners.forEach((listener) => listener());
  signal.addEventListener('abort', tell);
  watched.set(signal, { listeners, tell });
  return { listeners, tell };
}
