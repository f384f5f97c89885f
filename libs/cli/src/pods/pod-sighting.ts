import { messageOf, printable } from '@handfast/base';
import { parseStatus, type Pod, type PodPage, type ReplicaFault, type ReplicaStatus, sourcesOf } from '@handfast/certs';
import type { Validity } from '@handfast/identity';
import { SERVICE_LABEL, serviceNamed, type Topology } from '@handfast/topology';

/** What Kubernetes and its own admin port say of one pod. All text is safe to print. */
export interface PodSighting {
  readonly name: string;
  readonly service: string;
  /** `unasked`: Kubernetes calls it ready, and it has no admin port. `stray`: mesh.yaml lacks its service. */
  readonly state:
    'ready' | 'not-ready' | 'pending' | 'crashing' | 'silent' | 'terminating' | 'ended' | 'unasked' | 'stray';
  readonly why: string | undefined;
  readonly answer: PodAnswer | undefined;
}

export interface PodAnswer {
  /** The page as it came. Neither this nor `status` is safe to print. */
  readonly body: string;
  readonly status: ReplicaStatus;
  readonly certificate: { readonly id: string; readonly serial: string; readonly fingerprint: string };
  readonly validity: Validity | undefined;
  readonly issuerRoot: string;
  readonly roots: readonly string[];
  /** Whether it has the cluster's mesh.yaml. An older release does not say. */
  readonly config: 'current' | 'stale' | 'older-release' | 'unknown';
  /** Its ca.crt revokes its ID altogether, and not just its older certificates. */
  readonly isBarred: boolean;
  /** Why it is not ready, and the updates that any of its workers has not taken. */
  readonly faults: readonly ReplicaFault[];
}

/** The part of a pod's status that says why it does not serve. */
interface Progress {
  readonly reason?: string;
  readonly conditions?: readonly { type?: string; status?: string; reason?: string; message?: string }[];
  readonly containerStatuses?: readonly { readonly state?: { readonly waiting?: { readonly reason?: string } } }[];
}

const MAX_FAULTS = 20;

/** A pod that is on its way out is no fault, whatever state it is in. */
export const isLeaving = ({ state }: Pick<PodSighting, 'state'>): boolean =>
  state === 'terminating' || state === 'ended';

export function sightingOf(
  page: PodPage,
  pod: Pod | undefined,
  topology: Topology,
  digest: string | undefined,
): PodSighting {
  const { id, admin } = serviceNamed(topology, page.service);
  const progress: Progress = pod?.status ?? {};
  const heard = page.body === undefined ? page.why : answerIn(page.body, id, digest);
  const answer = typeof heard === 'string' ? undefined : heard;
  const seen = (state: PodSighting['state'], why?: string): PodSighting => ({
    name: page.name,
    service: page.service,
    state,
    why: why && printable(why, 500),
    answer,
  });

  const unmet = (type: string) => progress.conditions?.find((each) => each.type === type && each.status !== 'True');
  const waiting = progress.containerStatuses?.find(({ state }) => state?.waiting)?.state?.waiting?.reason;
  const isDown = pod?.status?.containerStatuses?.some(({ state }) => !state?.running) ?? false;
  if (page.isTerminating) return seen('terminating');
  if (page.phase === 'Succeeded' || page.phase === 'Failed') return seen('ended', progress.reason ?? page.phase);
  if (page.phase === 'Pending') return seen('pending', unmet('PodScheduled')?.message ?? waiting);
  if (typeof heard === 'string') {
    if (isDown) return seen('crashing', waiting ?? heard);
    if (admin.length > 0) return seen('silent', heard);
  } else if (heard.status.fields['ready'] !== true) return seen('not-ready', heard.faults[0]?.problem);
  if (unmet('Ready')) return seen('not-ready', 'Kubernetes has not found it ready');
  return answer ? seen('ready') : seen('unasked', 'it has no admin port');
}

/** The pods that mount mesh.yaml and are no service's, as after their service was taken out of it. */
export function strayAmong(listed: readonly Pod[], members: readonly PodSighting[]): PodSighting[] {
  const known = new Set(members.map(({ name }) => name));
  return listed.flatMap(({ metadata, spec, status }): PodSighting[] => {
    const name = printable(metadata.name);
    const mounted = (spec?.volumes ?? []).flatMap((volume) => sourcesOf(volume, 'configMap'));
    if (known.has(name) || status?.phase !== 'Running' || !mounted.some((each) => each.name === 'mesh')) return [];
    const service = printable(metadata.labels?.[SERVICE_LABEL] ?? '');
    const state = metadata.deletionTimestamp === undefined ? 'stray' : 'terminating';
    return [{ name, service, state, why: 'it is no service of mesh.yaml', answer: undefined }];
  });
}

/** Or why the page is no answer. */
function answerIn(body: string, id: string, digest: string | undefined): PodAnswer | string {
  let status: ReplicaStatus;
  try {
    status = parseStatus(body, id);
  } catch (error) {
    return messageOf(error);
  }
  const processes = [status, ...status.workers.map(([, worker]) => worker)];
  const digests = processes.map(({ configDigest }) => configDigest);
  const isStale = digests.some((each) => each !== digest);
  const [notBefore = NaN, notAfter = NaN] = ['notBefore', 'notAfter'].map((key) =>
    Date.parse(textOf(status.fields[key])),
  );
  const faults = processes.flatMap(({ fields, faults: others }) => [...faultIn(fields['notReady']), ...others]);
  return {
    body,
    status,
    certificate: { id, serial: printable(status.serial), fingerprint: textOf(status.fields['fingerprint']) },
    validity: Number.isNaN(notBefore + notAfter) ? undefined : { notBefore, notAfter },
    issuerRoot: printable(status.issuerRoot),
    roots: status.roots.map((root) => printable(root)),
    config: digests.includes(undefined) ? 'older-release' : !digest ? 'unknown' : isStale ? 'stale' : 'current',
    isBarred: hasRecord(status.fields['revokedIds'], (each) => each['id'] === id && Boolean(each['since'])),
    faults: faults.filter(({ code }, at) => faults.findIndex((each) => each.code === code) === at).slice(0, MAX_FAULTS),
  };
}

export function hasRecord(list: unknown, matches: (fields: Record<string, unknown>) => boolean): boolean {
  return Array.isArray(list) && list.some((each: unknown) => typeof each === 'object' && matches({ ...each }));
}

function faultIn(value: unknown): ReplicaFault[] {
  if (typeof value !== 'object' || value === null) return [];
  const fields: Record<string, unknown> = { ...value };
  return [{ code: textOf(fields['code']), problem: textOf(fields['problem']), fix: textOf(fields['fix']) }];
}

const textOf = (value: unknown) => (typeof value === 'string' ? printable(value, 500) : '');
