import type { RequestScope } from './request-scope.ts';

interface Followers {
  readonly scopes: Set<WeakRef<RequestScope>>;
  readonly cancel: () => void;
  /** Weak, because another listener of the signal may lead back to a scope, which would then never be collected. */
  readonly signal: WeakRef<AbortSignal>;
}

const bySignal = new WeakMap<AbortSignal, Followers>();

const collected = new FinalizationRegistry<[Followers, WeakRef<RequestScope>]>(([followers, scope]) => {
  followers.scopes.delete(scope);
  const signal = followers.signal.deref();
  if (!signal || followers.scopes.size > 0) return;
  // Node keeps a signal from `AbortSignal.any` alive for as long as it has a listener.
  stopListening(signal, followers.cancel);
  bySignal.delete(signal);
});

/** Cancels the scope when the signal aborts. A signal may outlive any number of scopes, so it holds none of them alive. */
export function followSignal(signal: AbortSignal, scope: RequestScope): void {
  const followers = bySignal.get(signal) ?? listenTo(signal);
  const reference = new WeakRef(scope);
  scope.signal = signal;
  followers.scopes.add(reference);
  collected.register(scope, [followers, reference]);
}

/** A hand-made signal may lack the method, and a throw from here would have no caller to catch it. */
export function stopListening(signal: Partial<AbortSignal>, listener: () => void): void {
  signal.removeEventListener?.('abort', listener);
}

function listenTo(signal: AbortSignal): Followers {
  const scopes = new Set<WeakRef<RequestScope>>();
  const cancel = () => scopes.forEach((reference) => reference.deref()?.cancel());
  signal.addEventListener('abort', cancel, { once: true });
  const followers = { scopes, cancel, signal: new WeakRef(signal) };
  bySignal.set(signal, followers);
  return followers;
}
