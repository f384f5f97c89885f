import { printable } from '@handfast/base';
import type { Service } from '@handfast/topology';
import { type ReplicaFault, type ReplicaStatus, withFault } from '../../replica-status.ts';
import { isTerminating, type Pod } from '../pod-list.ts';
import { digestOf } from './held-files.ts';
import type { HeldIdentities } from './held-identities.ts';
import type { Holdings } from './holdings.ts';
import { identitiesOf, meshFileOf, type MountedFile, trustBundleOf } from '../mounted-files.ts';

/** Waiting helps only a pod that is `behind`. `why` follows the pod's name. */
export type Verdict =
  | { readonly state: 'confirmed' }
  | { readonly state: 'behind' | 'failed' | 'unconfirmable'; readonly why: string; readonly fault?: ReplicaFault };

export interface Case {
  readonly service: Pick<Service, 'name' | 'id'>;
  readonly pod: Pod;
  readonly holdings: Pick<Holdings, 'files'>;
  readonly identities: HeldIdentities;
  /** Faults that may be about the very file which the cluster's present one corrects. */
  readonly staleFaults: readonly ReplicaFault[];
}

const CONFIRMED = { state: 'confirmed' } as const;

/** Whether one process has loaded all that its pod mounts. */
export function verdictOn(status: ReplicaStatus, facts: Case): Verdict {
  const verdict = onConfig(status, facts) ?? onBundle(status, facts) ?? onIdentity(status, facts) ?? CONFIRMED;
  // Its end mends whatever is wrong with it.
  return verdict.state === 'failed' && isTerminating(facts.pod) ? { state: 'behind', why: verdict.why } : verdict;
}

function onConfig(status: ReplicaStatus, { service, pod, holdings, staleFaults }: Case): Verdict | undefined {
  const faultOf = (code: string) => status.faults.find((fault) => fault.code === code);
  if (status.configDigest === undefined)
    return { state: 'unconfirmable', why: withFault('it runs an older release, which shows no digest', status) };
  const file = meshFileOf(pod);
  if (!file) return { state: 'unconfirmable', why: 'its mesh.yaml is not from a ConfigMap' };

  const lag = onFile(status, status.configDigest, file, holdings);
  const refusal = faultOf('CONFIG_INVALID');
  const mayPass = status.fields['id'] === service.id && staleFaults.some(({ problem }) => problem === refusal?.problem);
  const isRefused = lag?.state === 'behind' && refusal && !mayPass;
  const fault = isRefused ? refusal : lag ? undefined : faultOf('RESTART_NEEDED');
  return fault ? { state: 'failed', why: fault.problem, fault } : lag;
}

function onBundle(status: ReplicaStatus, { service, pod, holdings }: Case): Verdict | undefined {
  const file = trustBundleOf(pod, service.name);
  return file && onFile(status, status.fields['trustDigest'], file, holdings);
}

function onIdentity(status: ReplicaStatus, { service, pod, identities }: Case): Verdict | undefined {
  if (!identitiesOf(pod).includes(service.name) || identities.get(service.name)?.(status) !== false) return undefined;
  return { state: 'behind', why: withFault('has not loaded its new Secret', status) };
}

function onFile(
  status: ReplicaStatus,
  loaded: unknown,
  file: MountedFile,
  { files }: Case['holdings'],
): Verdict | undefined {
  const name = printable(`configmap/${file.configMap}/${file.key}`);
  const bytes = files(file);
  if (!bytes) return { state: 'behind', why: `mounts ${name}, which was not found` };
  if (loaded === digestOf(bytes)) return undefined;
  if (file.isFrozen) return { state: 'failed', why: `mounts ${name} with subPath, so only a restart brings a change` };
  return { state: 'behind', why: withFault(`has not loaded ${name}`, status) };
}
