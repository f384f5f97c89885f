/** Every failure that Handfast reports: a stable code, the facts, and the next step. */
export class HandfastError extends Error {
  readonly code: string;
  readonly #problem: string;
  readonly #fix: string;

  constructor(code: string, problem: string, fix: string, options?: { cause?: unknown }) {
    super(`${problem}  [${code}]\n  ${fix}`, options);
    this.code = code;
    this.#problem = problem;
    this.#fix = fix;
    // The cause lies in a file or a peer, so frames of our own code would only bury the message.
    this.stack = `${this.name}: ${this.message}`;
  }

  // Getters, so that Node does not print the message twice over when the error goes uncaught.
  get problem(): string {
    return this.#problem;
  }

  get fix(): string {
    return this.#fix;
  }

  override get name(): string {
    return 'HandfastError';
  }
}

/** Runs `work`, and returns the HandfastError that it throws in place of its result. */
export function attempt<T>(work: () => T): T | HandfastError {
  try {
    return work();
  } catch (error) {
    if (error instanceof HandfastError) return error;
    throw error;
  }
}

/** The `code` of an error from Node, such as ENOENT, or the empty string. */
export function codeOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'code' in error ? String(error.code) : '';
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error ? String(error.message) : String(error);
}
