import { HandfastError } from '@handfast/base';
import { assemble, type Draft, type Expectation, type Origin } from './identity.ts';
import { createParsers, type Parsers } from './parsers.ts';
import { soundPartsOf } from './sound-parts.ts';
import type { Material, Source } from './source.ts';
import { putToTrial } from './trial-handshake.ts';
import type { Outcome } from './update.ts';

/** Reads a source once. Anything wrong is an error, since there is nothing good to fall back on. */
export async function loadIdentity(source: Source, expected: Expectation, parsers = createParsers()): Promise<Outcome> {
  const { draft, warnings } = draftOf(await source.read(), source.origin, expected, parsers);
  const identity = await putToTrial(draft);
  if (identity instanceof HandfastError) throw identity;
  return { identity, faults: [], warnings };
}

/** Makes every check of `loadIdentity` but the trial. */
export function draftOf(
  material: Material,
  origin: Origin,
  expected: Expectation,
  parsers: Parsers,
): { draft: Draft; warnings: readonly HandfastError[] } {
  const now = Date.now();
  const { pair, bundle, revocations, faults, warnings } = soundPartsOf(material, origin, parsers, now);
  if (!pair || !bundle || faults.length > 0) throw faults[0];
  return { draft: assemble({ ...pair, bundle, revocations, origin }, expected, now), warnings };
}
