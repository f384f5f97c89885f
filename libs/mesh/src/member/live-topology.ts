import { dirname } from 'node:path';
import { HandfastError, messageOf, printable, shownPath, watchFiles } from '@handfast/base';
import { loadTopology, type Service, serviceNamed, type Topology } from '@handfast/topology';

/** An editor may save in several writes, and the first part of a mesh.yaml can be a valid one with fewer denials. */
const SETTLE_MS = 100;
const RETRY_MS = 2000;

export interface LiveTopology {
  readonly current: Topology;
  /** Our own entry. */
  readonly service: Service;
  /** Why the file's latest content is not in force. */
  readonly fault: HandfastError | undefined;
  close(): void;
}

export interface TopologyEvents {
  changed(): void;
  faulted(fault: HandfastError): void;
}

/** Loads mesh.yaml and follows it. A version that is wrong, or that gives us another identity, is not taken. */
export function followTopology(path: string, name: string, events: TopologyEvents): LiveTopology {
  let retry: NodeJS.Timeout | undefined;
  const unwatch = watchFiles(dirname(path), [path], SETTLE_MS, reload);
  const first = loadSafely();
  if (first instanceof HandfastError) {
    unwatch();
    throw first;
  }
  const live: { -readonly [Key in keyof LiveTopology]: LiveTopology[Key] } = {
    ...first,
    fault: undefined,
    close() {
      unwatch();
      clearTimeout(retry);
    },
  };
  return live;

  function load(): Pick<LiveTopology, 'current' | 'service'> {
    const current = loadTopology(path);
    return { current, service: serviceNamed(current, name) };
  }

  /** Whatever is in the file, a running service must outlast it. */
  function loadSafely(): ReturnType<typeof load> | HandfastError {
    try {
      return load();
    } catch (error) {
      if (error instanceof HandfastError) return error;
      return new HandfastError(
        'CONFIG_INVALID',
        `${shownPath(path)} cannot be parsed: ${printable(messageOf(error))}`,
        'Undo the last change to it.',
      );
    }
  }

  function reload(): void {
    clearTimeout(retry);
    const next = loadSafely();
    if (!(next instanceof HandfastError) && next.service.id === live.service.id) {
      Object.assign(live, next, { fault: undefined });
      return events.changed();
    }
    const fault =
      next instanceof HandfastError
        ? next
        : new HandfastError(
            'CONFIG_INVALID',
            `${shownPath(path)} now gives "${name}" the ID ${next.service.id}`,
            'Restart the service to change its identity.',
          );
    if (fault.message !== live.fault?.message) events.faulted(fault);
    live.fault = fault;
    // A file that could not be read may become readable without changing.
    if (fault.code === 'FILE_UNREADABLE') retry = setTimeout(reload, RETRY_MS).unref();
  }
}
