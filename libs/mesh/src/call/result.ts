const FAILURES = new Set([
  'UNKNOWN',
  'DEADLINE_EXCEEDED',
  'UNIMPLEMENTED',
  'INTERNAL',
  'UNAVAILABLE',
  'DATA_LOSS',
  '5xx',
  'error',
]);

/** Whether a call's result is the fault of the server or the network, and not an answer such as "not found". */
export const isFailure = (result: string): boolean => FAILURES.has(result);

export const resultOfHttp = (status: number): string => `${Math.min(5, Math.floor(status / 100))}xx`;
