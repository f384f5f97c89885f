import { chmodSync, chownSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { filesOf, sourcesOf } from '../../../k8s/fixtures/pod-spec.ts';
import { call, pathOf } from './api.ts';
import { certificateFiles } from './pod-certificates.ts';
import { writeVolume } from './volume-layout.ts';

/** Fetches Secrets and ConfigMaps. One that is `optional` and missing is empty. */
export const fetchAll = (pod, references) =>
  Promise.all(
    references.map(({ kind, name, optional }) =>
      call('GET', pathOf(pod, `${kind.toLowerCase()}s`, name)).catch((error) => {
        if (optional && error.status === 404) return { kind, metadata: { name } };
        throw error;
      }),
    ),
  );

/** Brings each of a pod's volumes up to date, and returns their folders by name. One that fails holds up no other. */
export async function syncVolumes(pod, folder) {
  const syncs = (pod.spec.volumes ?? []).map(async (volume) => [
    volume.name,
    await syncVolume(pod, volume, join(folder, volume.name)),
  ]);
  await Promise.allSettled(syncs);
  return Object.fromEntries(await Promise.all(syncs));
}

async function syncVolume(pod, volume, path) {
  const group = pod.spec.securityContext?.fsGroup ?? 0;
  const projection = volume.projected ?? volume.secret ?? volume.configMap;
  if (projection) {
    const files = filesOf(volume, await fetchAll(pod, sourcesOf(volume)));
    writeVolume(path, { ...files, ...(await certificateFiles(pod, volume)) }, projection.defaultMode, group);
  } else if (volume.persistentVolumeClaim) {
    const claim = await call('GET', pathOf(pod, 'persistentvolumeclaims', volume.persistentVolumeClaim.claimName));
    return (await call('GET', `/api/v1/persistentvolumes/${claim.spec.volumeName}`)).spec.hostPath.path;
  } else if (!volume.emptyDir) {
    throw new Error(`The node cannot mount ${JSON.stringify(volume)}`);
  } else if (mkdirSync(path, { recursive: true })) {
    chownSync(path, 0, group);
    chmodSync(path, 0o2777);
  }
  return path;
}
