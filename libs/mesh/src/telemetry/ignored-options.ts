import { HandfastError, printable } from '@handfast/base';
import { logFault, type Logger } from './log.ts';

const MAX_WARNINGS = 100;

/** Code that moves in brings its old options along. Each that has no effect is logged once, and never its value. */
export class IgnoredOptions {
  readonly #log: Logger;
  readonly #warned = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  check(method: string, options: object, isHeeded: (name: string, value: unknown) => boolean): void {
    for (const [name, value] of Object.entries(options)) {
      if (value === undefined || isHeeded(name, value) || this.#warned.size >= MAX_WARNINGS) continue;
      const problem = `${method} ignores the option "${printable(name)}"`;
      if (this.#warned.has(problem)) continue;
      this.#warned.add(problem);
      const fix = 'Remove it. Sizes and timeouts are among the `limits` of joinMesh.';
      logFault(this.#log, 'warn', new HandfastError('OPTION_IGNORED', problem, fix));
    }
  }
}
