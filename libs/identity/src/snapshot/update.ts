import { attempt, describeDuration, describeTime, HandfastError } from '@handfast/base';
import { type Bundle, parseBundle } from '../x509/bundle.ts';
import { type Certificate, parseCertificates } from '../x509/certificate.ts';
import { parseRevocationLists, signerOf } from '../x509/crl.ts';
import { parsePrivateKey } from '../x509/private-key.ts';
import { type Revocations, withRevoked } from '../x509/revocations.ts';
import { assemble, type Expectation, type Identity, type Origin, type Parts } from './identity.ts';
import type { Material } from './source.ts';
import { trialHandshake } from './trial-handshake.ts';

export interface Outcome {
  /** The same object as before if nothing changed; undefined only if there has never been a good one. */
  readonly identity: Identity | undefined;
  /** Why parts of the material were not taken. */
  readonly faults: readonly HandfastError[];
  readonly warnings: readonly HandfastError[];
}

type Pair = Pick<Parts, 'key' | 'certificates'>;

/** Takes from new material all that is good. Key and chain, bundle, and CRLs each fall back on what is in use. */
export async function update(
  current: Identity | undefined,
  material: Material,
  origin: Origin,
  expected: Expectation,
): Promise<Outcome> {
  const now = Date.now();
  const faults: HandfastError[] = [];
  const good = <T>(read: () => T): T | undefined => {
    const result = attempt(read);
    if (!(result instanceof HandfastError)) return result;
    faults.push(result);
    return undefined;
  };

  const pair = good<Pair>(() => ({
    certificates: parseCertificates(bytesOf(material.certificate), origin.certificate),
    key: parsePrivateKey(bytesOf(material.key), origin.key),
  }));
  const bundle = good(() => parseBundle(bytesOf(material.bundle), origin.bundle));
  const { crl } = material;
  const lists = (crl && good(() => parseRevocationLists(bytesOf(crl), origin.crl))) ?? [];

  // A signer needs no vetting here: its list can only deny certificates that its own key signed.
  const signers = [
    ...casIn(bundle),
    ...(pair?.certificates ?? []),
    ...casIn(current?.bundle),
    ...(current?.chain ?? []),
  ];
  const warnings: HandfastError[] = [];
  let revocations: Revocations = current?.revocations ?? [];
  for (const list of lists) {
    const signer = signerOf(list, signers);
    if (signer) revocations = withRevoked(revocations, signer, [...list.revoked.keys()]);
    else faults.push(unverifiable(origin));
    if (signer && list.nextUpdate !== undefined && list.nextUpdate < now)
      warnings.push(stale(origin, list.nextUpdate, now));
  }

  const held = current && { key: current.key, certificates: current.chain };
  const choices = [
    [pair, bundle],
    [held, bundle],
    [pair, current?.bundle],
  ] as const;
  for (const [index, [keys, trusted]] of choices.entries()) {
    if (!keys || !trusted) continue;
    const candidate = attempt(() => assemble({ ...keys, bundle: trusted, revocations, origin }, expected, now));
    if (!(candidate instanceof HandfastError) && current && isSameMaterial(candidate, current)) break;
    const fault = candidate instanceof HandfastError ? candidate : await trialHandshake(candidate);
    if (!fault && !(candidate instanceof HandfastError)) return { identity: candidate, faults, warnings };
    if (fault && (index === 0 || !pair || !bundle)) faults.push(fault);
  }
  const identity = current && revocations !== current.revocations ? { ...current, revocations } : current;
  return { identity, faults, warnings };
}

function bytesOf(part: Buffer | HandfastError): Buffer {
  if (part instanceof HandfastError) throw part;
  return part;
}

function casIn(bundle: Bundle | undefined): Certificate[] {
  return bundle ? [...bundle.roots, ...bundle.intermediates] : [];
}

function isSameMaterial(one: Identity, other: Identity): boolean {
  const summary = ({ chain, bundle }: Identity) =>
    [...chain, ...casIn(bundle)].map(({ fingerprint }) => fingerprint).join();
  return summary(one) === summary(other);
}

function unverifiable({ crl, bundle }: Origin): HandfastError {
  const problem = `${crl} holds a list that no CA in ${bundle} or in the chain has signed (with SHA-2 or Ed25519)`;
  return new HandfastError(
    'CRL_INVALID',
    problem,
    "Publish the CA's own list again. For the development CA, run: handfast certs init",
  );
}

function stale({ crl }: Origin, nextUpdate: number, now: number): HandfastError {
  const problem = `${crl} was due to be replaced ${describeDuration(now - nextUpdate)} ago, at ${describeTime(nextUpdate)}; it still denies what it lists`;
  return new HandfastError(
    'CRL_STALE',
    problem,
    'Publish a fresh list. For the development CA, run: handfast certs init',
  );
}
