import { randomUUID } from 'node:crypto';
import { codeOf, HandfastError } from '@handfast/base';
import { type Certificate, isSameCa } from '@handfast/identity';
import { requireMounts } from './pod-confirmation.ts';
import { awaitRoot, requireRootIssuer, signedBy } from './root.ts';
import { uidOfSecret } from './root-secret.ts';
import type { Rotation } from './rotation-state.ts';
import { type StepOptions, takeStep, toReplace } from './rotation-steps.ts';
import type { Session } from './session.ts';
import { type Contents, requireBundle, SAME_FLAGS, updateBundle } from './trust-bundle.ts';

export interface RotationOptions extends StepOptions {
  /** Drops the old root at once, for when its key has leaked. */
  readonly now?: boolean | undefined;
  readonly onStep: (step: Rotation['step']) => void;
}

/** There are five, and one is taken again only if something else has interfered. */
const MAX_STEPS = 15;

/**
 * Replaces the root in place, and returns the new one's fingerprint. No Issuer or Certificate changes, so an apply has
 * nothing to undo. Each step ends with a compare-and-swap of the trust bundle, and may be taken again, or twice at once.
 */
export async function replaceRoot(session: Session, options: RotationOptions): Promise<string> {
  const { cluster } = session;
  let contents = await updateBundle(cluster, (present) => begin(session, requireBundle(cluster, present), options));
  const id = contents.rotation?.id;
  let announced: Rotation['step'] | undefined;
  for (let count = 0; contents.rotation && count < MAX_STEPS; count++) {
    contents = await updateBundle(cluster, (present) => {
      const { rotation, finished } = present;
      if (finished === id && rotation?.id !== id) return present;
      if (!rotation || rotation.id !== id) throw blocked('Another root rotation has overtaken this one');
      if (announced !== rotation.step) options.onStep((announced = rotation.step));
      return takeStep(session, present, rotation, options).catch((error: unknown) => {
        throw stoppedAt(rotation.step, error);
      });
    });
    if (contents.finished === id) return (contents.cas[0] as Certificate).fingerprint;
  }
  throw blocked('Something else keeps changing the root or its certificates');
}

async function begin(session: Session, present: Contents, { now }: RotationOptions): Promise<Contents> {
  const { rotation } = present;
  if (rotation && !now) session.progress('resuming an unfinished rotation');
  if (rotation && !now && rotation.step !== 'prepare') return present;

  const root = await awaitRoot(session);
  const { certificate, secretName, resources } = root;
  await requireRootIssuer(session, root);
  // Always a fresh root: if the Secret has leaked, the key of a rotation in progress may have too.
  if (now) return { ...present, rotation: await toReplace(session, randomUUID(), secretName, true) };

  // What would stop it later is found before anything changes.
  await Promise.all([requireMounts(session, present), uidOfSecret(session.cluster, secretName)]);
  const revisions = Object.fromEntries(signedBy(resources, secretName).map(({ name, revision }) => [name, revision]));
  return {
    ...present,
    cas: present.cas.some((ca) => isSameCa(ca, certificate)) ? present.cas : [...present.cas, certificate],
    rotation: { id: rotation?.id ?? randomUUID(), step: 'prepare', revisions },
  };
}

function stoppedAt(step: Rotation['step'], error: unknown): unknown {
  if (!(error instanceof HandfastError) || codeOf(error) !== 'NOT_CONFIRMED') return error;
  return new HandfastError(
    'ROTATION_BLOCKED',
    `The rotation stopped at its "${step}" step. ${error.problem}`,
    error.fix,
  );
}

function blocked(problem: string): HandfastError {
  return new HandfastError('ROTATION_BLOCKED', problem, `See how it stands: \`handfast certs status\`, ${SAME_FLAGS}.`);
}
