interface Watch {
  readonly listeners: Set<() => void>;
  readonly tell: () => void;
}

const watched = new WeakMap<AbortSignal, Watch>();

/** Listens until the returned function is called. Many calls may share a signal, and Node warns past ten listeners. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  (watched.get(signal) ?? watch(signal)).listeners.add(listener);
  return () => offAbort(signal, listener);
}

export function offAbort(signal: AbortSignal, listener: () => void): void {
  const found = watched.get(signal);
  if (!found?.listeners.delete(listener) || found.listeners.size > 0) return;
  watched.delete(signal);
  // A hand-made signal may lack the method, and a throw from here would have no caller to catch it.
  signal.removeEventListener?.('abort', found.tell);
}

function watch(signal: AbortSignal): Watch {
  const listeners = new Set<() => void>();
  const tell = () => listeners.forEach((listener) => listener());
  signal.addEventListener('abort', tell, { once: true });
  watched.set(signal, { listeners, tell });
  return { listeners, tell };
}
