import { HandfastError } from '@handfast/base';

const VERSION = 1;

interface Common {
  /** Tells one rotation from the next. */
  readonly id: string;
}

export interface Preparing extends Common {
  readonly step: 'prepare';
  /** Each leaf has to get past this revision. All runs share these, so none renews a leaf once another has gone on. */
  readonly revisions: Readonly<Record<string, number>>;
}

export interface Replacing extends Common {
  readonly step: 'replace' | 'trust' | 'reissue' | 'drop';
  readonly atOnce: boolean;
  /** The UID of the Secret to delete. No run deletes any other. */
  readonly secret: string;
  /** The hash of the old root's public key. */
  readonly oldKey: string;
  /** The new root's fingerprint, once there is one. */
  readonly root?: string;
}

export type Rotation = Preparing | Replacing;

export interface RotationState {
  readonly rotation?: Rotation | undefined;
  /** The ID of the last rotation that was finished. */
  readonly finished?: string | undefined;
}

export function stateToText({ rotation, finished }: RotationState): string {
  return `${JSON.stringify({ version: VERSION, rotation, finished })}\n`;
}

export function parseState(text: string, name: string): RotationState {
  const { version, rotation, finished } = fieldsOf(parsed(text));
  if (typeof version === 'number' && version > VERSION)
    throw new HandfastError('CA_TOO_NEW', `${name} has format version ${version}`, 'Upgrade Handfast here.');
  if (version === VERSION && (rotation === undefined || isRotation(rotation)))
    return { rotation, finished: typeof finished === 'string' ? finished : undefined };
  const fix = 'Remove that key, and keep ca.crt. If a root rotation was unfinished, run it again.';
  throw new HandfastError('CA_DAMAGED', `${name} is damaged`, fix);
}

function isRotation(value: unknown): value is Rotation {
  const { id, step, revisions, atOnce, secret, oldKey, root } = fieldsOf(value);
  const areTexts = (...values: unknown[]) => values.every((each) => typeof each === 'string' && each !== '');
  if (step === 'prepare')
    return (
      areTexts(id) &&
      typeof revisions === 'object' &&
      revisions !== null &&
      Object.values(revisions).every(Number.isSafeInteger)
    );
  const isStep = step === 'replace' || (['trust', 'reissue', 'drop'].some((each) => each === step) && areTexts(root));
  return isStep && areTexts(id, secret, oldKey) && typeof atOnce === 'boolean';
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

const fieldsOf = (value: unknown): Record<string, unknown> => (typeof value === 'object' ? { ...value } : {});
