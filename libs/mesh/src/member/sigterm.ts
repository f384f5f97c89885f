export interface Stoppable {
  /** Turns not ready, and finishes the inbound calls. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

const meshes = new Set<Stoppable>();

/** Drains the mesh on SIGTERM, until the returned function is called. All meshes in a process share one listener. */
export function stopOnSigterm(mesh: Stoppable): () => void {
  // First in line, so that it can still count a listener that was added with `once`.
  if (meshes.size === 0) process.prependListener('SIGTERM', onSigterm);
  meshes.add(mesh);
  return () => {
    if (meshes.delete(mesh) && meshes.size === 0) process.off('SIGTERM', onSigterm);
  };
}

function onSigterm(): void {
  // A program with a listener of its own has more to finish, may need outbound calls for it, and exits by itself.
  if (process.listenerCount('SIGTERM') > 1 + bystanders()) for (const mesh of meshes) void mesh.drain();
  else void Promise.allSettled([...meshes].map((mesh) => mesh.close())).then(() => process.exit());
}

/** signal-exit, which many packages bring along, listens too. It acts only when it is alone, so it would wait for us. */
function bystanders(): number {
  const emitters: unknown[] = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  return emitters.reduce<number>((sum, emitter) => sum + (Number(Reflect.get(emitter ?? {}, 'count')) || 0), 0);
}
