import { isatty } from 'node:tty';

export interface Stoppable {
  /** Whether it listens on a port of the mesh. */
  isServing(): boolean;
  /** Turns not ready, and finishes the inbound calls. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** The status by which a shell knows a command that Ctrl-C has cut short. */
const INTERRUPTED = 130;
/** A terminal signals every process of a command, and npm passes the signal on too, so one Ctrl-C may arrive twice. */
const ECHO_MS = 500;

const meshes = new Set<Stoppable>();
let stoppingSince: number | undefined;

/** Drains the mesh on SIGTERM and SIGINT, until the returned function is called. All meshes share one listener. */
export function stopOnSignals(mesh: Stoppable): () => void {
  // First in line, so that it can still count a listener that was added with `once`.
  if (meshes.size === 0) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  meshes.add(mesh);
  return () => {
    if (!meshes.delete(mesh) || meshes.size > 0) return;
    for (const signal of SIGNALS) process.off(signal, onSignal);
    stoppingSince = undefined;
  };
}

function onSignal(signal: NodeJS.Signals): void {
  const echoMs = [0, 1, 2].some(isatty) ? ECHO_MS : 0;
  const isRepeated = stoppingSince !== undefined && performance.now() - stoppingSince >= echoMs;
  stoppingSince ??= performance.now();
  // A program with a listener of its own has more to finish, may need outbound calls for it, and exits by itself.
  if (process.listenerCount(signal) > 1 + bystanders()) {
    for (const mesh of meshes) void mesh.drain();
    return;
  }
  if (signal === 'SIGINT' && isRepeated) process.exit(INTERRUPTED);
  // To be stopped is how a server's work ends. A script that is interrupted has not done its own.
  if (signal === 'SIGINT' && ![...meshes].some((mesh) => mesh.isServing())) process.exitCode ??= INTERRUPTED;
  void Promise.allSettled([...meshes].map((mesh) => mesh.close())).then(() => process.exit());
}

/** signal-exit, which many packages bring along, listens too. It acts only when it is alone, so it would wait for us. */
function bystanders(): number {
  const emitters: unknown[] = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  return emitters.reduce<number>((sum, emitter) => sum + (Number(Reflect.get(emitter ?? {}, 'count')) || 0), 0);
}
