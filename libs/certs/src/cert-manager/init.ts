import { isSameCa } from '@handfast/identity';
import { type Issued, renewLeaves } from './leaves.ts';
import { confirmPods, requireMounts } from './pod-confirmation.ts';
import { leafOf, readResources } from './resources.ts';
import { awaitRoot } from './root.ts';
import type { Session } from './session.ts';
import { isBarred, SAME_FLAGS, updateBundle, vouchesFor, withRoot } from './trust-bundle.ts';

export interface Initialised {
  /** The root's fingerprint. */
  readonly root: string;
  /** After `created` no pod is waited for, since none could start before. */
  readonly bundle: 'created' | 'extended' | 'kept';
  readonly issued: readonly Issued[];
}

/** Puts the Issuer's root in the trust bundle, and renews the leaves that stand on no root in it. It takes nothing out. */
export async function initBundle(session: Session): Promise<Initialised> {
  const { cluster, pods, progress } = session;
  let outcome = { root: '', bundle: 'kept' } as Omit<Initialised, 'issued'>;
  const contents = await updateBundle(cluster, async (present) => {
    const { certificate } = await awaitRoot(session);
    const cas = withRoot(present.cas, certificate);
    const root = cas.findLast((ca) => isSameCa(ca, certificate)) ?? certificate;
    outcome = { root: root.fingerprint, bundle: !present.file ? 'created' : cas === present.cas ? 'kept' : 'extended' };
    return { ...present, cas };
  });

  const services = [...session.topology().services.values()];
  if (outcome.bundle === 'created') await pods.refresh(services, progress);
  else {
    await requireMounts(session, contents);
    await confirmPods(session);
  }
  if (contents.rotation) {
    progress(`a root rotation is unfinished: run \`handfast certs rotate --root\`, ${SAME_FLAGS}`);
    return { ...outcome, issued: [] };
  }

  const resources = await readResources(cluster);
  const strays = services.flatMap(({ name, id }) => {
    const { chain = [] } = leafOf(resources, name) ?? {};
    return chain.length > 0 && !vouchesFor(contents, chain) && !isBarred(contents, id) ? [name] : [];
  });
  if (strays.length === 0) return { ...outcome, issued: [] };
  const renewed = await renewLeaves(session, strays);
  await confirmPods(session, { names: strays, resources: renewed.resources });
  return { ...outcome, issued: renewed.issued };
}
