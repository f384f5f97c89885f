import { isIP } from 'node:net';
import { describeTime, shownPath } from '@handfast/base';
import type { Certificate, Validity } from '@handfast/identity';
import type { Service } from '@handfast/topology';
import { createCertificate, type KeyAndCertificate, type Template } from '../encoding/x509.ts';
import { publicFolder, type IdentityFolder, readIdentityFolder } from './identity-folder.ts';
import { DAY, renewalTime, validityFor } from './lifetime.ts';
import type { LockedCa } from './locked-ca.ts';
import { refreshLists } from './revocations.ts';
import { keepOnly, newMeshRoot, newPublicRoot } from './roots.ts';
import { writeFolders } from './write-folders.ts';

/** One certificate that a service should have. */
export interface Slot extends IdentityFolder {
  readonly service: Service;
  readonly kind: 'mesh' | 'public';
  /** Whether it has to be replaced whatever its age: missing, broken, expired, or at odds with mesh.yaml. */
  readonly isUnusable: boolean;
  /** When to renew it. Infinity if a new one would end no later. */
  readonly renewAt: number;
}

export interface Report {
  readonly issued: readonly { service: string; kind: Slot['kind']; folder: string; certificate: Certificate }[];
  readonly warnings: readonly string[];
  /** When the next of the certificates that were left alone is due. */
  readonly nextRenewal: number;
}

export interface Selection {
  readonly ttl?: number | undefined;
  /** Asked about each slot, except those of revoked services. */
  wants(slot: Slot): boolean;
}

const LOOPBACK = ['localhost', '127.0.0.1', '::1'];
/** Browsers refuse a server certificate that lives longer. */
const MAX_PUBLIC_TTL = 397 * DAY;

/**
 * Issues what is wished for, and brings every folder of ours in line with the state. The state is stored first: a
 * certificate that the CA had no record of could not be revoked. So after a crash, any later run completes the work.
 */
export function reconcile(ca: LockedCa, selection: Selection): Report {
  const { state, topology, now } = ca;
  const warnings = replaceExpiredRoots(ca);
  const slots = slotsOf(ca);
  const fresh = new Map<string, KeyAndCertificate>();
  const issued = [];
  let nextRenewal = Infinity;

  for (const slot of slots.filter(({ service }) => !state.banned.includes(service.name))) {
    if (!selection.wants(slot)) {
      nextRenewal = Math.min(nextRenewal, slot.renewAt > now ? slot.renewAt : Infinity);
      continue;
    }
    const pair = issue(ca, slot, selection.ttl ?? topology.ttl, warnings);
    fresh.set(slot.folder, pair);
    issued.push({ service: slot.service.name, kind: slot.kind, folder: slot.folder, certificate: pair.certificate });
    nextRenewal = Math.min(nextRenewal, renewalTime(pair.certificate));
  }
  refreshLists(state, now);
  ca.save();

  warnings.push(
    ...writeFolders(
      ca,
      slots.filter(({ kind }) => kind === 'public'),
      fresh,
    ),
  );
  return { issued, warnings, nextRenewal };
}

export function foreignWarning({ folder, service }: Slot): string {
  return `${shownPath(folder)} comes from another issuer, and is left alone. To replace it, run: handfast certs issue ${service.name}`;
}

function slotsOf({ topology, certs, state, folders, now }: LockedCa): Slot[] {
  const publicRoots = [...(state.publicRoot ? [state.publicRoot.certificate] : []), ...state.retired];
  const live = [state.root, state.otherRoot, state.publicRoot].map((root) => root?.certificate);

  const revoked = new Set(state.revoked.map(({ serial }) => serial));

  function slot(service: Service, kind: Slot['kind'], found: IdentityFolder): Slot {
    const { leaf, root, hasMatchingKey } = found;
    const { uris = [], hosts = [] } = namesFor(service, kind);
    const isUsable =
      leaf &&
      hasMatchingKey &&
      !revoked.has(leaf.serial) &&
      live.includes(root) &&
      now >= leaf.notBefore &&
      now < leaf.notAfter &&
      leaf.uris.join() === uris.join() &&
      hasExactly(leaf, hosts);
    const renewAt = leaf && root && leaf.notAfter < root.notAfter ? renewalTime(leaf) : Infinity;
    return { ...found, service, kind, isUnusable: !isUsable, renewAt };
  }

  return [...topology.services.values()].flatMap((service) => {
    const own = folders.get(service.name);
    return [
      ...(own ? [slot(service, 'mesh', own)] : []),
      ...(service.public.length > 0
        ? [slot(service, 'public', readIdentityFolder(publicFolder(certs, service.name), publicRoots))]
        : []),
    ];
  });
}

export function namesFor(service: Service, kind: Slot['kind']): Omit<Template, keyof Validity> {
  const { name } = service;
  if (kind === 'public') return { name, hosts: LOOPBACK, usages: ['serverAuth'] };
  return {
    name,
    uris: [service.id],
    hosts: [...new Set([name, ...LOOPBACK, ...service.hosts])],
    usages: ['serverAuth', 'clientAuth'],
  };
}

function hasExactly({ x509, uris }: Certificate, hosts: readonly string[]): boolean {
  const names = x509.subjectAltName?.split(', ') ?? [];
  const has = (host: string) => (isIP(host) ? x509.checkIP(host) !== undefined : names.includes(`DNS:${host}`));
  return names.length === uris.length + hosts.length && hosts.every(has);
}

function issue(
  { state, now }: LockedCa,
  { service, kind, folder }: Slot,
  ttl: number,
  warnings: string[],
): KeyAndCertificate {
  const issuer = kind === 'mesh' ? state.root : (state.publicRoot ??= newPublicRoot(now));
  const wanted = validityFor(kind === 'mesh' ? ttl : Math.min(ttl, MAX_PUBLIC_TTL), now);
  const notAfter = Math.min(wanted.notAfter, issuer.certificate.notAfter);
  if (notAfter < wanted.notAfter) {
    warnings.push(
      `The life of ${shownPath(folder)} is shortened to ${describeTime(notAfter)}, because its root ends then.`,
    );
  }
  const pair = createCertificate({ ...wanted, notAfter, ...namesFor(service, kind) }, issuer);
  if (kind === 'mesh') {
    state.issued.push({
      service: service.name,
      serial: pair.certificate.serial,
      root: issuer.certificate.fingerprint,
      notAfter,
    });
  }
  return pair;
}

/** Nothing under an expired root works, so there is no traffic for a gradual rotation to protect. */
function replaceExpiredRoots({ state, topology, now }: LockedCa): string[] {
  const warnings = [];
  if (now >= state.root.certificate.notAfter) {
    keepOnly(state, newMeshRoot(topology.trustDomain, now));
    state.rotation = undefined;
    warnings.push('The root had expired, and has been replaced.');
  }
  if (state.publicRoot && now >= state.publicRoot.certificate.notAfter) {
    state.retired.push(state.publicRoot.certificate);
    state.publicRoot = undefined;
    warnings.push('The root for public ports had expired. Browsers have to trust its replacement.');
  }
  return warnings;
}
