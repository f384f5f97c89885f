import { HandfastError, printable } from '@handfast/base';
import { type Certificate, isIssuedBy } from '@handfast/identity';
import { getObjects } from '../fleet/kubernetes/kubectl.ts';
import { renew } from './renewal.ts';
import { isLocal, issuerOf, type Managed, type Resources } from './resources.ts';
import { leavesOf, type Session } from './session.ts';

/** The root that the services' Issuer signs with. */
export interface Root {
  readonly certificate: Certificate;
  readonly secretName: string;
  /** The reading that it comes from. */
  readonly resources: Resources;
}

/** The Certificate behind the services' Issuer, or why that is not a CA whose root cert-manager itself makes. */
export function findRoot(session: Session, resources: Resources): Managed | HandfastError {
  const leaves = leavesOf(session, resources);
  const names = new Set(
    leaves.map(({ resource: { spec } }) => printable(`${spec.issuerRef.kind || 'Issuer'} ${spec.issuerRef.name}`)),
  );
  const [name] = names;
  if (names.size > 1) return foreign(`The services have more than one issuer: ${[...names].join(', ')}`);
  const secretName = leaves[0] && issuerOf(resources, leaves[0])?.spec?.ca?.secretName;
  if (secretName === undefined) return foreign(`The ${name} is not a CA Issuer in this namespace`);
  const [root, ...others] = resources.certificates.filter(({ resource }) => resource.spec.secretName === secretName);
  if (!root?.resource.spec.isCA || others.length > 0)
    return foreign(`The Secret ${printable(secretName)} of the ${name} is not made by exactly one CA Certificate`);

  const [issued] = root.chain;
  const above = issuerOf(resources, root);
  if ((above && !above.spec?.selfSigned) || (issued && !isIssuedBy(issued, issued)))
    return foreign(`The Certificate ${root.name} of the ${name} is not self-signed`);
  if (root.resource.spec.privateKey?.rotationPolicy === 'Never') return root;
  const problem = `cert-manager would give the root ${root.name} a new key by itself, which no pod would trust`;
  return new HandfastError('FOREIGN_ISSUER', problem, "Set that Certificate's privateKey.rotationPolicy to Never.");
}

/** Waits until the root is issued. If its request is gone, it is renewed, which keeps its key and makes a new request. */
export async function awaitRoot(session: Session): Promise<Root> {
  const rootIn = (resources: Resources) => {
    const root = findRoot(session, resources);
    if (root instanceof HandfastError) throw root;
    return root;
  };
  const resources = await renew(session, {
    among: (each) => [rootIn(each)],
    wants: ({ isReady, chain }) => isReady && chain.length === 0,
    awaits: ({ chain }) => chain.length === 0,
  });
  const { chain, resource } = rootIn(resources);
  return { certificate: chain[0] as Certificate, secretName: resource.spec.secretName, resources };
}

/** A root outlives its Issuer unnoticed, but without that no new root would follow the old key's deletion. */
export async function requireRootIssuer({ cluster }: Session, { resources, secretName }: Root): Promise<void> {
  const root = resources.certificates.find(({ resource }) => resource.spec.secretName === secretName);
  if (!root || issuerOf(resources, root)) return;
  const { issuerRef } = root.resource.spec;
  const issuer = `The ${printable(`${issuerRef.kind || 'Issuer'} ${issuerRef.name}`)} of the root ${root.name}`;
  if (issuerRef.kind === 'ClusterIssuer') {
    const args = ['clusterissuers.cert-manager.io'];
    const all = await getObjects<{ metadata: { name: string } }>(cluster, 'list the ClusterIssuers', args);
    if (all.some(({ metadata }) => metadata.name === issuerRef.name)) return;
  } else if (!isLocal(issuerRef)) throw foreign(`${issuer} is not one of cert-manager's own`);
  const problem = `${issuer} is missing, so cert-manager would make no new root`;
  throw new HandfastError('ROTATION_BLOCKED', problem, 'Apply it, and run the same command again.');
}

/** Every Certificate that the root signs, also those that mesh.yaml does not know. */
export function signedBy(resources: Resources, secretName: string): Managed[] {
  return resources.certificates.filter((each) => issuerOf(resources, each)?.spec?.ca?.secretName === secretName);
}

function foreign(problem: string): HandfastError {
  const fix =
    'Only the root of a CA Issuer with a self-signed Certificate can be managed here. Keep the roots of any other in ca.crt of the ConfigMap trust-bundle yourself.';
  return new HandfastError('FOREIGN_ISSUER', problem, fix);
}
