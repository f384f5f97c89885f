import type { Writable } from 'node:stream';
import { MIB } from './small-file.ts';

/** Node queues without limit for a reader that has stalled. */
const MAX_QUEUED = 4 * MIB;

let hasFailed = false;
let absorbed: Error | undefined;

/** Writes to standard error, or calls `lost`. Whatever becomes of the reader or the disk, the process goes on. */
export function writeStderr(text: string, lost: () => void = () => {}): void {
  try {
    const { stderr } = process;
    if (!hasRoom(stderr)) return lost();
    // A disk that fills takes half a line, which would spoil the next one too.
    const whole = hasFailed ? `\n${text}` : text;
    hasFailed = false;
    stderr.write(whole, (error) => {
      if (!error) return;
      hasFailed = true;
      absorb(stderr, error);
      lost();
    });
  } catch {
    lost();
  }
}

/** The same for a write that the console makes for us. By itself, it outlasts only the first one that fails. */
export function writeByConsole(stream: Writable, write: () => unknown, lost: () => void): unknown {
  if (!hasRoom(stream)) return lost();
  const result = write();
  if (!stream.errored) return result;
  absorb(stream, stream.errored);
  return lost();
}

/** A process warning, which Node prints through the console in the next tick. */
export function emitWarning(warning: Error): void {
  process.emitWarning(warning);
  process.nextTick(() => process.stderr.errored && absorb(process.stderr, process.stderr.errored));
}

/** A standard stream is `errored` only until the next tick. Joining a failed write of the program's would hide it. */
function hasRoom(stream: Writable): boolean {
  return !stream.errored && stream.writableLength < MAX_QUEUED;
}

/** Listens for the one 'error' event that is about to follow, since a lasting listener would hide the program's own. */
function absorb(stream: Writable & { _writableState?: { errorEmitted: boolean } }, error: Error): void {
  // Writes that were queued together fail with one error, and one event.
  if (error === absorbed) return;
  absorbed = error;
  const heard = () => {
    absorbed = undefined;
    // While this is set, the console does not guard its next write.
    if (stream._writableState) stream._writableState.errorEmitted = false;
  };
  stream.once('error', heard);
  setImmediate(() => stream.off('error', heard)).unref();
}
