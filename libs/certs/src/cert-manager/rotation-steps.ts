import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { describeDuration, HandfastError } from '@handfast/base';
import { type Certificate, describeName, isSameCa } from '@handfast/identity';
import { allowGrace } from '../fleet/grace.ts';
import { awaitedIn, confirmPods } from './pod-confirmation.ts';
import { renew } from './renewal.ts';
import { keyOf, leafOf, type Managed, readResources, type Resources } from './resources.ts';
import { awaitRoot, requireRootIssuer, type Root, signedBy } from './root.ts';
import { deleteSecret, uidOfSecret } from './root-secret.ts';
import type { Preparing, Replacing, Rotation } from './rotation-state.ts';
import type { Session } from './session.ts';
import { type Contents, isBarred, readBundle, vouchesFor } from './trust-bundle.ts';

export interface StepOptions {
  /** How long a step allows a service with no admin port. */
  readonly settle: number;
  readonly grace: number;
}

const POLL_MS = 250;

/** Does what the rotation's step asks for, and returns what the bundle is to hold next. */
export async function takeStep(
  session: Session,
  present: Contents,
  rotation: Rotation,
  { settle, grace }: StepOptions,
): Promise<Contents> {
  const root = await awaitRoot(session);
  if (rotation.step === 'prepare') return prepare(session, present, rotation, root);
  if (rotation.step === 'replace') return replace(session, present, rotation, root);

  const next = (step: Replacing['step']) => ({ ...present, rotation: { ...rotation, step } });
  // The Secret may have been deleted or restored by hand since.
  if (keyOf(root.certificate) === rotation.oldKey) return next('replace');
  const fresh = anchorFor(present, root.certificate);
  if (!fresh || fresh.fingerprint !== rotation.root) return withNewRoot(present, rotation, root.certificate);

  if (rotation.step === 'trust') {
    await confirmPods(session, { settle });
    return next('reissue');
  }
  const isOld = ({ chain }: Managed) => !vouchesFor({ cas: [fresh] }, chain);
  const resources = await renewAll(session, present, root, isOld);
  await confirmPods(session, {
    resources,
    settle: rotation.atOnce ? 0 : settle,
    lagOf: ({ issuerRoot }, bundle) =>
      issuerRoot === fresh.fingerprint || !isDeepStrictEqual(bundle.rotation, rotation)
        ? undefined
        : 'still uses a certificate from the old root',
  });
  if (rotation.step === 'drop') return { ...present, rotation: undefined, finished: rotation.id };

  await allowGrace(session.pods, awaitedIn(session, present), fresh.fingerprint, grace, session.progress);
  // A Certificate may have been added or restored meanwhile.
  if (liveIn(await readResources(session.cluster), present, root).some(isOld)) return present;
  return { ...next('drop'), cas: [fresh] };
}

/** Renews every leaf, so that none falls due while the new root signs and is not yet trusted. */
async function prepare(session: Session, present: Contents, rotation: Preparing, root: Root): Promise<Contents> {
  if (!present.cas.some((ca) => isSameCa(ca, root.certificate)))
    return { ...present, cas: [...present.cas, root.certificate] };
  const known = [...session.topology().services.keys()].map((service) => leafOf(root.resources, service));
  for (const leaf of signedBy(root.resources, root.secretName)) {
    if (isBarred(present, leaf.id)) session.progress(`${leaf.name} is revoked, and is neither reissued nor awaited`);
    else if (!known.includes(leaf))
      session.progress(`${leaf.name} is not in mesh.yaml: it is reissued, but not awaited`);
  }
  for (const ca of present.cas.filter((each) => !isSameCa(each, root.certificate)))
    session.progress(`"${describeName(ca.x509.subject)}" (${ca.fingerprint}) will be dropped as well`);

  if (present.cas.length > 1) await confirmPods(session);
  const isStale = ({ name, revision, chain }: Managed) =>
    chain.length === 0 || (Object.hasOwn(rotation.revisions, name) && revision === rotation.revisions[name]);
  await confirmPods(session, { resources: await renewAll(session, present, root, isStale), settle: 0 });
  return { ...present, rotation: await toReplace(session, rotation.id, root.secretName, false) };
}

/** The Secret is named before its root is read, so a Secret that is replaced in between is never taken for the old one. */
export async function toReplace(session: Session, id: string, secretName: string, atOnce: boolean): Promise<Replacing> {
  const secret = await uidOfSecret(session.cluster, secretName);
  const oldKey = keyOf((await awaitRoot(session)).certificate);
  // With no Secret, cert-manager is about to make a new key anyway.
  return { id, step: 'replace', atOnce, secret: secret ?? 'none', oldKey };
}

/** With its Secret gone, cert-manager has to make a new key. */
async function replace(session: Session, present: Contents, rotation: Replacing, root: Root): Promise<Contents> {
  const { cluster, timeout } = session;
  if (keyOf(root.certificate) !== rotation.oldKey) return withNewRoot(present, rotation, root.certificate);
  await requireRootIssuer(session, root);
  await deleteSecret(cluster, root.secretName, rotation.secret);
  for (const start = performance.now(); performance.now() - start < timeout; await sleep(POLL_MS)) {
    const secret = await uidOfSecret(cluster, root.secretName);
    if (secret === undefined || secret === rotation.secret) continue;
    const { certificate } = await awaitRoot(session);
    if (keyOf(certificate) !== rotation.oldKey) return withNewRoot(present, rotation, certificate);
    // A renewal that was under way, or a backup, has put the old key back.
    return { ...present, rotation: { ...rotation, secret } };
  }
  throw new HandfastError(
    'NOT_ISSUED',
    `cert-manager has made no new root after ${describeDuration(timeout)}`,
    'Check that cert-manager runs, and run the same command again.',
  );
}

function withNewRoot(present: Contents, rotation: Replacing, root: Certificate): Contents {
  const known = anchorFor(present, root);
  const { fingerprint } = known ?? root;
  if (rotation.atOnce)
    return { ...present, cas: [known ?? root], rotation: { ...rotation, step: 'drop', root: fingerprint } };
  const cas = known ? present.cas : [...present.cas, root];
  return { ...present, cas, rotation: { ...rotation, step: 'trust', root: fingerprint } };
}

/** If the bundle also has a renewal of the root, pods show the one that lasts longest. */
function anchorFor({ cas }: Contents, root: Certificate): Certificate | undefined {
  return cas.filter((ca) => isSameCa(ca, root)).sort((one, other) => other.notAfter - one.notAfter)[0];
}

function renewAll(
  session: Session,
  present: Contents,
  root: Root,
  wants: (leaf: Managed) => boolean,
): Promise<Resources> {
  const check = async () => {
    if (isDeepStrictEqual((await readBundle(session.cluster)).rotation, present.rotation)) return;
    const problem = 'Another run keeps moving this root rotation on';
    throw new HandfastError('KUBE_CONFLICT', problem, 'Let that one finish.');
  };
  return renew(session, { among: (resources) => liveIn(resources, present, root), wants, check }, root.resources);
}

function liveIn(resources: Resources, bundle: Contents, { secretName }: Root): Managed[] {
  return signedBy(resources, secretName).filter(({ id }) => !isBarred(bundle, id));
}
