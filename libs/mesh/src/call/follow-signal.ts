import { offAbort, onAbort } from './abort-listeners.ts';
import type { RequestScope } from './request-scope.ts';

// The signal is held weakly, because another of its listeners may lead back to the scope, which would then never be collected.
const collected = new FinalizationRegistry<[WeakRef<AbortSignal>, () => void]>(([reference, cancel]) => {
  const signal = reference.deref();
  // Node keeps a signal from `AbortSignal.any` alive for as long as it has a listener.
  if (signal) offAbort(signal, cancel);
});

/** Cancels the scope when the signal aborts. A signal may outlive any number of scopes, so it holds none of them alive. */
export function followSignal(signal: AbortSignal, scope: RequestScope): void {
  const reference = new WeakRef(scope);
  const cancel = () => reference.deref()?.cancel();
  scope.signal = signal;
  onAbort(signal, cancel);
  collected.register(scope, [new WeakRef(signal), cancel]);
}
