import { HandfastError } from '@handfast/base';
import { parseCertificates, parseRevocationLists, signerOf } from '@handfast/identity';
import { identitySecret } from '@handfast/topology';
import type { ReplicaStatus } from '../../replica-status.ts';
import { type Cluster, getObjects } from '../kubectl.ts';
import { holdsFiles, type Pod } from '../pod-list.ts';
import { findSecrets, readSecrets, type Secret } from '../secrets.ts';
import { digestOf } from './held-files.ts';
import { identitiesOf, trustBundleOf } from '../mounted-files.ts';

interface Certificate {
  readonly spec: { readonly secretName: string };
  readonly status?: { readonly notBefore?: string };
}

type HasLoaded = (status: ReplicaStatus) => boolean;

/** For each service whose Secret is mounted, how to tell that a replica has loaded it, if that could be learnt. */
export type HeldIdentities = ReadonlyMap<string, HasLoaded | undefined>;

/**
 * A Secret comes only with its key, and cert-manager's keys stay in the cluster. So its Certificates are asked instead,
 * and a Secret is read only if nothing marks it as cert-manager's: no Certificate, no label, no trust bundle beside it.
 */
export async function readHeldIdentities(
  cluster: Cluster,
  services: readonly string[],
  pods: readonly Pod[],
): Promise<HeldIdentities> {
  const podsOf = (name: string) => pods.filter((pod) => holdsFiles(pod) && identitiesOf(pod).includes(name));
  const mounted = services.filter((name) => podsOf(name).length > 0);
  if (mounted.length === 0) return new Map();
  const whole = mounted.filter((name) => !podsOf(name).some((pod) => trustBundleOf(pod, name)));
  const [certificates, found] = await Promise.all([
    getObjects<Certificate>(cluster, 'list the Certificates', ['certificates.cert-manager.io']).catch(noneIfHidden),
    findSecrets(cluster, whole.map(identitySecret)).catch(noneIfHidden),
  ]);
  const certificateOf = (secret: string) => certificates.find(({ spec }) => spec.secretName === secret);
  const readable = found.flatMap(({ name, isManaged }) => (isManaged || certificateOf(name) ? [] : name));
  const secrets = readable.length > 0 ? await readSecrets(cluster, readable) : [];

  return new Map(
    mounted.map((name) => {
      const secret = secrets.find(({ metadata }) => metadata.name === identitySecret(name));
      return [name, secret ? bySecret(secret) : byDate(certificateOf(identitySecret(name))?.status?.notBefore)];
    }),
  );
}

function noneIfHidden(error: unknown): never[] {
  if (!(error instanceof HandfastError)) throw error;
  if (error.code === 'KUBE_REFUSED' || error.problem.includes("doesn't have a resource type")) return [];
  throw error;
}

function byDate(notBefore: string | undefined): HasLoaded | undefined {
  if (notBefore === undefined) return undefined;
  return ({ fields }) => Date.parse(String(fields['notBefore'])) >= Date.parse(notBefore);
}

/** Throws if no pod could load it. */
function bySecret({ metadata, data = {} }: Secret): HasLoaded {
  const file = (key: string) => [Buffer.from(data[key] ?? '', 'base64'), `secret/${metadata.name}/${key}`] as const;
  const chain = parseCertificates(...file('tls.crt'));
  const hasLeaf: HasLoaded = ({ fields }) => chain.some(({ fingerprint }) => fingerprint === fields['fingerprint']);
  if (data['ca.crt'] === undefined) return hasLeaf;

  const cas = [...parseCertificates(...file('ca.crt')), ...chain];
  const lists = data['ca.crl'] ? parseRevocationLists(...file('ca.crl')) : [];
  const counts = lists.map((list) => [signerOf(list, cas)?.fingerprint ?? '', list.revoked.size] as const);
  const trustDigest = digestOf(file('ca.crt')[0]);
  return (status) => {
    const { fields, revokedBy, faults } = status;
    if (!hasLeaf(status)) return false;
    // A revoked replica takes no new roots, and nobody talks to it.
    if (faults.some(({ code }) => code === 'CERT_REVOKED')) return true;
    return fields['trustDigest'] === trustDigest && counts.every(([ca, count]) => Number(revokedBy[ca] ?? 0) >= count);
  };
}
