import { HandfastError, printable } from '@handfast/base';

const DEFAULT_TIMEOUT_MS = 5000;
const MAX_TIMEOUT_MS = 86_400_000;

export function inRange(name: string, value: number, most: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= most) return value;
  const problem = `The option ${name} is ${printable(String(value))}`;
  throw new HandfastError('INVALID_ARGUMENT', problem, `Give a whole number from 1 to ${most}.`);
}

export function timeoutOf({ timeout = DEFAULT_TIMEOUT_MS }: { readonly timeout?: number | undefined }): number {
  return inRange('timeout', timeout, MAX_TIMEOUT_MS);
}
