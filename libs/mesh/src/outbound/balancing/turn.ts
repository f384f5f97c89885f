/** One attempt at one replica. */
export interface Turn {
  readonly startedAt: number;
  /** The gRPC method, or the HTTP path. */
  readonly route: string;
  /** A stream may be quiet for as long as it likes, so its time says nothing about speed. */
  readonly isStream: boolean;
}

/**
 * What became of an attempt.
 * - `ok`: an answer.
 * - `rejected`: the handler's "no", such as 404 or INVALID_ARGUMENT.
 * - `refused`: the mesh's "no", such as a denial or a rate limit, for which no handler has run.
 * - `failed`: an answer that blames the server.
 * - `lost`: no answer, since the connection or the time ran out.
 * - `dropped`: no answer, by nobody's fault. It was cancelled, or declined.
 */
export type Outcome = 'ok' | 'rejected' | 'refused' | 'failed' | 'lost' | 'dropped';

export const isAnswer = (outcome: Outcome): boolean => outcome !== 'lost' && outcome !== 'dropped';
