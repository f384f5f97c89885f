import type { Status } from './status.ts';
import type { Running } from './survey.ts';

export interface Rotation {
  /** The fingerprint of the root that the mesh is moving to. */
  readonly root: string;
  readonly replicas: number;
  readonly steps: readonly { readonly name: string; readonly waitingFor: readonly string[] }[];
  readonly finishedAt: number | undefined;
}

const STEPS: readonly [name: string, isTaken: (status: Status, root: string) => boolean][] = [
  ['Trust the new root', ({ roots }, root) => roots.includes(root)],
  ['Use a certificate from it', ({ issuerRoot }, root) => issuerRoot === root],
  ['Drop the old root', ({ roots }, root) => roots.every((each) => each === root)],
];

/** Infers a root rotation from what the replicas trust, so that it shows whichever issuer is making it. */
export class RootHistory {
  /** The roots in use at the last look, in the order that they appeared. */
  #known: string[] = [];
  #finishedAt: number | undefined;

  /** Undefined while only one root has ever been seen, or nothing runs. */
  rotation(replicas: readonly Running[], now: number): Rotation | undefined {
    // The longest bundle goes first, since it tells which of its roots is the newer.
    const bundles = replicas.map(({ status }) => status.roots).toSorted((one, other) => other.length - one.length);
    const inUse = new Set(bundles.flat());
    const seen = [...new Set([...this.#known, ...inUse])];
    const root = seen.findLast((each) => inUse.has(each));
    if (root === undefined) return undefined;
    this.#known = seen.filter((each) => inUse.has(each));

    if (inUse.size > 1) this.#finishedAt = undefined;
    else if (seen.length > 1) this.#finishedAt = now;
    else if (this.#finishedAt === undefined) return undefined;
    const steps = STEPS.map(([name, isTaken]) => ({
      name,
      waitingFor: replicas.filter(({ status }) => !isTaken(status, root)).map(({ service }) => service),
    }));
    return { root, replicas: replicas.length, steps, finishedAt: this.#finishedAt };
  }
}
