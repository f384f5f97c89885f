import { HandfastError, printable, safeLevel, stderrLogger, wantsLevel } from '@handfast/base';
import { suggest } from '@handfast/topology';
import { requestId } from '../call/request-scope.ts';
import { traceId } from '../call/tracing.ts';

/** The part of pino's interface that the mesh uses. `console` fits it too. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Log extends Logger {
  /** Lets a hot path skip building a line that nobody will see. */
  readonly wantsDebug: boolean;
}

const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

/** Adds the service's name, the request ID and the trace ID to every line. `lost` hears of each that is not written. */
export async function createLog(service: string, given: Logger | undefined, lost: () => void): Promise<Log> {
  const target: Logger & { isLevelEnabled?(level: string): boolean } = given ?? (await defaultLogger(lost));
  const at = (level: keyof Logger) => {
    const write = safeLevel(target, level, lost);
    return (fields: object, message: string) => {
      const [id, trace] = [requestId(), traceId()];
      write(
        {
          service,
          ...(id !== undefined && { requestId: id }),
          ...(trace !== undefined && { traceId: trace }),
          ...(fields instanceof Error ? { err: fields } : fields),
        },
        message,
      );
    };
  };
  return {
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    get wantsDebug() {
      return wantsLevel(target, 'debug');
    },
  };
}

export function logFault(
  log: Logger,
  level: 'warn' | 'error',
  { code, problem, fix }: HandfastError,
  fields?: object,
): void {
  log[level]({ ...fields, code, fix }, problem);
}

function defaultLogger(lost: () => void): Promise<Logger> {
  const level = process.env['HANDFAST_LOG_LEVEL']?.trim().toLowerCase() || 'info';
  if (!LEVELS.includes(level)) {
    throw new HandfastError('CONFIG_INVALID', `HANDFAST_LOG_LEVEL is "${printable(level)}"`, suggest(level, LEVELS));
  }
  return stderrLogger(level, lost);
}
