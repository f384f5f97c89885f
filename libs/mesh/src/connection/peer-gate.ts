import type { TLSSocket } from 'node:tls';
import { attempt, HandfastError, printable } from '@handfast/base';
import {
  type Certificate,
  dateFault,
  describeName,
  fingerprintsOf,
  followedOn,
  type Identity,
  idsIn,
  isRevoked,
  isSameCa,
  spiffeIdOf,
  trustDomainOf,
  type Validity,
  validityOf,
  verificationCode,
} from '@handfast/identity';
import type { Topology } from '@handfast/topology';

/** What one end of a connection showed in the handshake. */
export interface Credentials extends Validity {
  readonly id: string;
  readonly chain: readonly [Certificate, ...Certificate[]];
  /** The roots that it stands on. It falls if any of them is dropped. */
  readonly roots: readonly Certificate[];
}

declare const admitted: unique symbol;

/** Proof of a checked handshake. Only `admit` can make one. */
export interface Peer extends Credentials {
  readonly [admitted]: true;
}

/** The identity and the mesh.yaml in force. */
export interface Trust {
  readonly identity: Identity;
  readonly topology: Topology;
}

export interface Handshake {
  readonly socket: TLSSocket;
  /** The identity whose bundle OpenSSL verified against. It may have been replaced since. */
  readonly under: Identity;
  /** The ID that was dialled, or undefined if the peer is the client. */
  readonly expected: string | undefined;
  /** How to speak of the peer until it has proved who it is. */
  readonly label: string;
}

/** The one check that every connection passes, in either direction, before a byte of it is believed. */
export function admit({ socket, under, expected, label }: Handshake, trust: Trust, now: number): Peer | HandfastError {
  if (socket.getProtocol() !== 'TLSv1.3') {
    return new HandfastError('PROTOCOL_VERSION', `${label} does not speak TLS 1.3`, 'Enable TLS 1.3 there.');
  }
  // Node 20 calls a resumed session authorized even if it never had a certificate.
  if (socket.isSessionReused()) {
    return new HandfastError('SESSION_RESUMED', `${label} resumed an earlier session`, 'Make a full handshake.');
  }
  const whose = `The certificate of ${label}`;
  const shown = attempt(() => followedOn(socket, under.bundle, under.chain, whose));
  if (shown instanceof HandfastError) return shown;
  if (!shown) {
    return new HandfastError(
      'CLIENT_CERT_REQUIRED',
      `${label} showed no certificate`,
      'Give it an identity: a tls.crt and tls.key from this mesh.',
    );
  }

  const { chain, root, isWhole } = shown;
  const id = spiffeIdOf(chain[0], whose);
  const validity = validityOf(root ? [...chain, root] : chain);
  if (!socket.authorized) {
    const reason = String(socket.authorizationError);
    if (root && id instanceof HandfastError && id.code === 'CA_AS_LEAF') return id;
    return (root && dateFault(validity, whose, 'Renew it.', now)) ?? unverified(reason, chain, whose, root);
  }
  if (!root && isWhole) return unverified('its chain cannot be followed', chain, whose, root);
  if (id instanceof HandfastError) return id;

  const { trustDomain } = trust.topology;
  if (expected !== undefined && id !== expected) {
    const fix = 'Check the address in mesh.yaml, and which identity that process loads.';
    return new HandfastError('IDENTITY_MISMATCH', `Expected ${expected}, but ${label} is ${id}`, fix);
  }
  if (trustDomainOf(id) !== trustDomain) {
    const fix = 'Give it an identity from this trust domain.';
    return new HandfastError(
      'TRUST_DOMAIN_MISMATCH',
      `${label} is ${id}, which is outside the trust domain ${trustDomain}`,
      fix,
    );
  }
  const credentials: Credentials = { id, chain, roots: root ? [root] : under.bundle.roots, ...validity };
  return standing(credentials, trust, now) ?? (credentials as Peer);
}

/** Why credentials that passed a handshake are no longer good, if they are not. */
export function standing(
  credentials: Credentials,
  { identity, topology }: Trust,
  now: number,
): HandfastError | undefined {
  const { id, chain, roots } = credentials;
  const whose = `The certificate of ${id}`;
  const revoked = chain.find((certificate) => isRevoked(identity.revocations, certificate));
  if (revoked) {
    const name = topology.names.get(id);
    const flags = isRevoked(idsIn(identity.revocations), revoked) ? ' --context <name> --cert-manager' : '';
    const fix =
      name === undefined
        ? 'It needs a new certificate.'
        : `To admit it again, run: handfast certs issue ${name}${flags}`;
    return new HandfastError('CERT_REVOKED', `${whose} is revoked (serial ${revoked.serial})`, fix);
  }
  const names = topology.deny.size > 0 ? [id, ...[...chain, ...roots].flatMap(fingerprintsOf)] : [];
  const denied = names.find((entry) => topology.deny.has(entry));
  if (denied !== undefined) {
    const problem = `mesh.yaml denies ${id}${denied === id ? '' : ` by the fingerprint ${denied}`}`;
    return new HandfastError('PEER_DENIED', problem, 'To admit it again, remove that entry from `deny`.');
  }
  if (!roots.every((root) => identity.bundle.roots.some((trusted) => isSameCa(root, trusted)))) {
    return new HandfastError(
      'UNKNOWN_CA',
      `${whose} stands on a root that is no longer trusted`,
      'Connect again, with a certificate from the new root.',
    );
  }
  return dateFault(credentials, whose, 'Renew it.', now);
}

export function credentialsOf({ id, chain, root, notBefore, notAfter }: Identity): Credentials {
  return { id, chain, roots: [root], notBefore, notAfter };
}

function unverified(
  reason: string,
  chain: Credentials['chain'],
  whose: string,
  root: Certificate | undefined,
): HandfastError {
  // OpenSSL reports only the last of several faults. A chain that reaches no root is the one that matters.
  const code = root ? verificationCode(reason) : 'UNKNOWN_CA';
  if (code === 'UNKNOWN_CA') {
    const problem = `${whose} comes from "${describeName((chain.at(-1) ?? chain[0]).x509.issuer)}", which is not trusted here (${reason})`;
    return new HandfastError(code, problem, 'Issue it from a root in ca.crt, and have it send its intermediates.');
  }
  const fix =
    code === 'WRONG_KEY_USAGE' ? 'Issue it with the extended key usages serverAuth and clientAuth.' : 'Issue it again.';
  return new HandfastError(code, `${whose} fails verification (${printable(reason)})`, fix);
}
