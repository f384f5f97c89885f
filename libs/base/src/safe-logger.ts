import { writeByConsole, writeStderr } from './stdio.ts';

type Level = 'debug' | 'info' | 'warn' | 'error';
type Logger<Levels extends Level> = Record<Levels, (fields: object, message: string) => unknown>;

let strays = 0;
const countStray = () => strays++;

/** Lines lost by loggers that belong to no mesh, such as ACME's. */
export const strayLinesLost = (): number => strays;

/** One level of a logger. If it throws or rejects, the line is lost and nothing else is. */
export function safeLevel<L extends Level>(logger: Logger<L>, level: L, lost: () => void = countStray) {
  return (fields: object, message: string): void => {
    const write = () => logger[level](fields, message);
    if (!Object.is(logger, console)) return contain(write, lost);
    const stream = level === 'warn' || level === 'error' ? process.stderr : process.stdout;
    contain(() => writeByConsole(stream, write, lost), lost);
  };
}

/** Whether a logger wants a level's lines. One that cannot say gets them. */
export function wantsLevel(logger: { isLevelEnabled?(level: string): unknown }, level: Level): boolean {
  let answer: unknown;
  contain(
    () => (answer = logger.isLevelEnabled?.(level)),
    () => {},
  );
  return Boolean(answer ?? true);
}

/** JSON lines on standard error. Standard output stays the program's own. */
export async function stderrLogger(level: string, lost: () => void = countStray): Promise<Logger<Level>> {
  const { pino } = await import('pino');
  return pino<never>(
    { level, formatters: { level: (label) => ({ level: label }) } },
    { write: (line) => writeStderr(line, lost) },
  );
}

function contain(work: () => unknown, failed: () => void): void {
  try {
    const result = work();
    if (typeof result === 'object' && result !== null) Promise.resolve(result).catch(failed);
  } catch {
    failed();
  }
}
