import { createHash } from 'node:crypto';
import { attempt, codeOf, HandfastError, printable } from '@handfast/base';
import { type Certificate, parseCertificates } from '@handfast/identity';
import { identitySecret } from '@handfast/topology';
import { type Cluster, getObjects } from '../fleet/kubernetes/kubectl.ts';

export interface Condition {
  readonly type: string;
  readonly status: string;
  readonly message?: string;
}

interface Resource {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: {
    readonly name: string;
    readonly uid?: string;
    readonly generation?: number;
    readonly annotations?: Readonly<Record<string, string>>;
    readonly ownerReferences?: readonly { readonly uid?: string }[];
  };
}

export interface IssuerRef {
  readonly name: string;
  readonly kind?: string;
  readonly group?: string;
}

interface CertificateResource extends Resource {
  readonly spec: {
    readonly secretName: string;
    readonly issuerRef: IssuerRef;
    readonly isCA?: boolean;
    readonly uris?: readonly string[];
    readonly privateKey?: { readonly rotationPolicy?: string };
  };
  readonly status?: {
    readonly revision?: number;
    readonly notBefore?: string;
    readonly notAfter?: string;
    readonly conditions?: readonly Condition[];
  };
}

interface RequestResource extends Resource {
  /** In base64. */
  readonly status?: { readonly certificate?: string };
}

export interface IssuerResource extends Resource {
  readonly spec?: { readonly ca?: { readonly secretName?: string }; readonly selfSigned?: object };
}

/** One of cert-manager's Certificates, and what it last issued. */
export interface Managed {
  readonly resource: CertificateResource;
  readonly name: string;
  readonly id: string | undefined;
  readonly revision: number;
  readonly isIssuing: boolean;
  readonly isReady: boolean;
  /** From its request, since its Secret also holds the key. Empty if that is gone, as after a restore from a backup. */
  readonly chain: readonly Certificate[];
  /** What cert-manager says of it. Safe to print. */
  readonly message: string;
}

export interface Resources {
  readonly certificates: readonly Managed[];
  readonly issuers: readonly IssuerResource[];
}

const GROUP = 'cert-manager.io';

export async function readResources(cluster: Cluster): Promise<Resources> {
  // kubectl lists them in this order, so the request of a Certificate's revision is there unless the Certificate has moved on.
  const kinds = ['certificates', 'certificaterequests', 'issuers'].map((kind) => `${kind}.${GROUP}`).join();
  const all = await getObjects<Resource>(cluster, "read cert-manager's resources", [kinds]).catch((error: unknown) => {
    if (codeOf(error) !== 'KUBECTL_FAILED' || !String(error).includes("doesn't have a resource type")) throw error;
    const fix = 'Check the context. For the development CA, leave out --cert-manager.';
    throw new HandfastError('CA_NOT_FOUND', `${printable(cluster.context)} has no cert-manager`, fix);
  });
  const requests: RequestResource[] = all.filter(({ kind }) => kind === 'CertificateRequest');
  return {
    certificates: all
      .filter((each): each is CertificateResource => each.kind === 'Certificate')
      .map((each) => managed(each, requests)),
    issuers: all.filter(({ kind }) => kind === 'Issuer'),
  };
}

export function leafOf({ certificates }: Resources, service: string): Managed | undefined {
  return certificates.find(({ resource }) => resource.spec.secretName === identitySecret(service));
}

export function issuerOf({ issuers }: Resources, { resource }: Managed): IssuerResource | undefined {
  const { issuerRef } = resource.spec;
  return isLocal(issuerRef) ? issuers.find(({ metadata }) => metadata.name === issuerRef.name) : undefined;
}

/** Whether it names an Issuer of cert-manager's own, which is in the same namespace. */
export function isLocal({ kind, group }: IssuerRef): boolean {
  return (kind || 'Issuer') === 'Issuer' && (group || GROUP) === GROUP;
}

/** The hash of its public key. */
export function keyOf({ x509 }: Certificate): string {
  return createHash('sha256')
    .update(x509.publicKey.export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

function managed(resource: CertificateResource, requests: readonly RequestResource[]): Managed {
  const { metadata, spec, status: { revision = 0, conditions = [] } = {} } = resource;
  const [issuing, ready] = ['Issuing', 'Ready'].map((type) => conditions.find((each) => each.type === type));
  const own = requests.filter(
    ({ metadata: { ownerReferences, annotations } }) =>
      ownerReferences?.some(({ uid }) => uid === metadata.uid) &&
      annotations?.[`${GROUP}/certificate-revision`] === String(revision),
  );
  const issued = own.length === 1 ? own[0]?.status?.certificate : undefined;
  const chain = attempt(() => parseCertificates(Buffer.from(issued ?? '', 'base64'), ''));
  return {
    resource,
    name: metadata.name,
    id: spec.uris?.[0],
    revision,
    isIssuing: issuing?.status === 'True',
    isReady: ready?.status === 'True',
    chain: chain instanceof HandfastError ? [] : chain,
    message: printable((issuing ?? ready)?.message ?? 'cert-manager has not looked at it'),
  };
}
