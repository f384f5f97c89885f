import type { HandfastError } from '@handfast/base';
import { sectionOn } from './troubleshooting.ts';

/** A result: standard output. */
export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

export function printJson(value: unknown): void {
  print(toJson(value, 2));
}

/** On one line, unless given an indent. */
export function toJson(value: unknown, indent?: number): string {
  // JSON leaves C1 controls and direction marks as they are, and a terminal would act on them.
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, undefined, indent).replace(
    /[\u007f-\u009f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    escape,
  );
}

export function printTable(rows: readonly (readonly string[])[]): void {
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0))) ?? [];
  for (const row of rows)
    print(
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    );
}

/** Progress and warnings: standard error. */
export function note(line: string): void {
  process.stderr.write(`${line}\n`);
}

export function printFault({ message, code }: Pick<HandfastError, 'message' | 'code'>): void {
  note(`✗ ${message}  (see ${sectionOn(code)})`);
}
