import { HandfastError } from 'handfast';

/** Something that the service depends on is not answering. Asking again later may work. */
export class Outage extends HandfastError {
  // Drivers attach the failed command to their errors, passwords included, so only the words are kept.
  constructor(what: string, variable: string, cause: unknown) {
    super(
      'DEPENDENCY_UNAVAILABLE',
      `${what} is not available: ${reasonOf(cause)}.`,
      `Check that it is up, and ${variable}.`,
    );
  }
}

/** The part of an error that is safe to log. */
export function reasonOf(error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: string; code?: string };
  return message || code || String(error);
}
