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

/** The result of a call that the server's mesh turned down with this code, before any handler ran. */
export const resultOfRefusal = (code: unknown): string | undefined =>
  code === 'POLICY_DENIED' ? 'denied' : code === 'RATE_LIMITED' ? 'limited' : undefined;

export const isRefusal = (result: string): boolean => result === 'denied' || result === 'limited';

/** A string that is made anew would be hashed anew, for the metrics of every call. */
const HTTP_RESULTS = ['0xx', '1xx', '2xx', '3xx', '4xx'];

export const resultOfHttp = (status: number): string => HTTP_RESULTS[Math.floor(status / 100)] ?? '5xx';
