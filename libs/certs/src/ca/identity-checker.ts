import { HandfastError } from '@handfast/base';
import {
  type Bundle,
  type Certificate,
  createParsers,
  directorySource,
  type Draft,
  draftOf,
  putToTrial,
} from '@handfast/identity';
import { expectationOf, type Service } from '@handfast/topology';
import { isPlainKey } from '../encoding/plain-key.ts';
import { isMadeFrom } from '../encoding/x509.ts';
import { type CaState, trustedRoots } from './ca-state.ts';
import { namesFor } from './issuance.ts';

/** Far below the size at which OpenSSL refuses a peer's chain. */
const MAX_PLAIN_BYTES = 16_384;
const NAME_CONSTRAINTS = Buffer.from('0603551d1e', 'hex');

/**
 * Gives a function that throws what `loadIdentity` would, and is quicker over many folders. The trial handshake is most
 * of the cost, and the leaves that this CA writes differ in nothing that it looks at. So once one has passed under a root
 * and a bundle, the others are spared it. They get every other check, and anything else gets the trial too.
 */
export function identityChecker(state: CaState | undefined): (service: Service, folder: string) => Promise<Draft> {
  const parsers = createParsers();
  const passed = new WeakMap<Bundle, Set<Certificate>>();

  return async (service, folder) => {
    const source = directorySource(folder, service.name);
    const material = await source.read();
    const { draft } = draftOf(material, source.origin, expectationOf(service), parsers);
    const isRoutine =
      state && isPlainLeafOf(state, service, draft) && Buffer.isBuffer(material.key) && isPlainKey(material.key);
    const roots = passed.get(draft.bundle) ?? new Set();
    if (isRoutine && roots.has(draft.root)) return draft;

    const result = await putToTrial(draft);
    if (result instanceof HandfastError) throw result;
    if (isRoutine) passed.set(draft.bundle, roots.add(draft.root));
    return draft;
  };
}

function isPlainLeafOf(state: CaState, service: Service, { chain, root }: Draft): boolean {
  const [leaf] = chain;
  const { notBefore, notAfter } = leaf;
  const issuer = trustedRoots(state).find(({ certificate }) => certificate.fingerprint === root.fingerprint);
  return (
    issuer !== undefined &&
    chain.length === 1 &&
    leaf.x509.raw.length <= MAX_PLAIN_BYTES &&
    // Only these would make OpenSSL tell one name from another.
    !root.x509.raw.includes(NAME_CONSTRAINTS) &&
    !leaf.subject.equals(root.subject) &&
    isMadeFrom(leaf, { ...namesFor(service, 'mesh'), notBefore, notAfter }, issuer)
  );
}
