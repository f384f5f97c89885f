import { isDeepStrictEqual } from 'node:util';
import { codeOf, HandfastError, printable } from '@handfast/base';
import {
  type BundleFile,
  casIn,
  type Certificate,
  certificatesToPem,
  isSameCa,
  parseBundle,
  pathOf,
  type RevokedId,
  revokedIdsToText,
} from '@handfast/identity';
import { type Cluster, getObjects, kubectl } from '../fleet/kubernetes/kubectl.ts';
import { parseState, type RotationState, stateToText } from './rotation-state.ts';

/** No overlay holds this ConfigMap, so no apply undoes what is in it. */
export const TRUST_BUNDLE = 'trust-bundle';
export const SAME_FLAGS = 'with the same --context and --cert-manager';

const [BUNDLE_KEY, STATE_KEY] = ['ca.crt', 'handfast.json'];
const nameOf = (key: string) => `${key} in the ConfigMap ${TRUST_BUNDLE}`;
const MAX_ROUNDS = 8;

export interface Contents extends RotationState {
  readonly cas: readonly Certificate[];
  readonly revokedIds: readonly RevokedId[];
}

export interface TrustBundle extends Contents {
  /** What pods mount. Undefined until there is a first root. */
  readonly file: BundleFile | undefined;
  readonly stored: ConfigMap | undefined;
}

interface ConfigMap {
  readonly data?: Readonly<Record<string, string>>;
  /** In base64. kubectl puts a file here if it is not UTF-8. */
  readonly binaryData?: Readonly<Record<string, string>>;
}

export async function readBundle(cluster: Cluster): Promise<TrustBundle> {
  const args = ['configmap', TRUST_BUNDLE, '--ignore-not-found'];
  const [stored] = await getObjects<ConfigMap>(cluster, `read the ConfigMap ${TRUST_BUNDLE}`, args);
  const [text, state] = [stored?.data?.[BUNDLE_KEY], stored?.data?.[STATE_KEY]];
  const bytes = text === undefined ? Buffer.from(stored?.binaryData?.[BUNDLE_KEY] ?? '', 'base64') : Buffer.from(text);
  const file = bytes.length > 0 ? parseBundle(bytes, nameOf(BUNDLE_KEY)) : undefined;
  return {
    ...(state !== undefined && parseState(state, nameOf(STATE_KEY))),
    cas: file ? casIn(file) : [],
    revokedIds: file?.revokedIds ?? [],
    file,
    stored,
  };
}

/**
 * Stores what `decide` returns, unless the ConfigMap has changed since it was read: then `decide` is asked again. So
 * whatever it learns of the cluster is at least as new as the bundle that it replaces.
 */
export async function updateBundle(
  cluster: Cluster,
  decide: (present: TrustBundle) => Contents | Promise<Contents>,
): Promise<Contents> {
  for (let round = 1; ; round++) {
    try {
      const present = await readBundle(cluster);
      const next = await decide(present);
      await write(cluster, present, next);
      return next;
    } catch (error) {
      if (codeOf(error) !== 'KUBE_CONFLICT' || round === MAX_ROUNDS) throw error;
    }
  }
}

async function write(cluster: Cluster, present: TrustBundle, next: Contents): Promise<void> {
  const { stored } = present;
  const data: Record<string, string> = { ...stored?.data, [STATE_KEY]: stateToText(next) };
  const binaryData = { ...stored?.binaryData };
  const text = textOf(next);
  if (text !== textOf(present)) {
    // Past a limit, pods would refuse it.
    parseBundle(Buffer.from(text), nameOf(BUNDLE_KEY));
    data[BUNDLE_KEY] = text;
    delete binaryData[BUNDLE_KEY];
  }
  if (isDeepStrictEqual(data, stored?.data)) return;
  const object = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: TRUST_BUNDLE }, ...stored, data, binaryData };
  const args = [stored ? 'replace' : 'create', '--filename=-', '--validate=false', '--request-timeout=30s'];
  await kubectl(cluster, `write the ConfigMap ${TRUST_BUNDLE}`, args, JSON.stringify(object)).output;
}

/** Revocations come first, so that a copy that is cut off loses its roots before it loses them. */
const textOf = ({ revokedIds, cas }: Contents) => revokedIdsToText(revokedIds) + certificatesToPem(cas);

export function requireBundle({ context }: Cluster, bundle: TrustBundle): TrustBundle {
  if (bundle.file) return bundle;
  const problem = `${printable(context)} has no roots in a ConfigMap ${TRUST_BUNDLE}`;
  throw new HandfastError('CA_NOT_FOUND', problem, `Run \`handfast certs init\`, ${SAME_FLAGS}.`);
}

/** A root that cert-manager has renewed with the same key is added too, since it lasts longer. */
export function withRoot(cas: readonly Certificate[], root: Certificate): readonly Certificate[] {
  return cas.some((ca) => isSameCa(ca, root) && ca.notAfter >= root.notAfter) ? cas : [...cas, root];
}

export function vouchesFor({ cas }: Pick<Contents, 'cas'>, [leaf, ...above]: readonly Certificate[]): boolean {
  return leaf !== undefined && pathOf(leaf, above, cas).root !== undefined;
}

/** Whether the ID is revoked altogether. */
export function isBarred({ revokedIds }: Contents, id: string | undefined): boolean {
  return revokedIds.some((entry) => entry.id === id && entry.since !== undefined);
}
