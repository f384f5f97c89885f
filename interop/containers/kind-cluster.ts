import { mkdtempSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { refusal, startApiServer } from '../k8s/fixtures/api-server.ts';
import { render, workloadsIn } from '../k8s/fixtures/overlay.ts';
import { workstation } from '../k8s/fixtures/workstation.ts';
import { importNodeImage, importStoreImages } from './base-images.ts';
import { podman, startKubelet } from './kubelet.ts';

/** A place for `npm run kind` to run. kubectl is real; `docker` is buildah, and `kind` has nothing left to do. */
export async function kindCluster() {
  if (Object.keys(networkInterfaces()).join() !== 'lo')
    throw new Error('Run these tests with: npm run test:containers');
  const folder = mkdtempSync('/var/tmp/cluster-');
  const stores = workloadsIn(render('k8s/overlays/kind').objects).filter(({ kind }) => kind === 'StatefulSet');
  importStoreImages(stores.map(({ container }) => container.image));
  const docker = `shift; buildah bud --isolation chroot --pull-never ${importNodeImage()} "$@" ||
    { echo 'If npm says ENOTCACHED, its cache is behind the lock file. Run: npm ci' >&2; exit 1; }`;

  await podman('network', 'create', '--internal', 'pods');
  const api = await startApiServer();
  const kubelet = startKubelet(api, folder);
  const user = workstation({ 'kind-handfast': api.url }, { docker, kind: '' });

  // A workload starts when kubectl first asks how it is doing, and the answer waits until its pods are ready.
  async function rollOut(workload) {
    const object = api.find(workload.kind, workload.name);
    const { replicas } = workload.spec;
    object.metadata.generation = 1;
    object.status = {
      observedGeneration: 1,
      replicas,
      readyReplicas: replicas,
      updatedReplicas: replicas,
      availableReplicas: replicas,
    };
    await Promise.all(Array.from({ length: replicas }, () => kubelet.start(workload)));
  }
  api.intercept = async ({ kind, name }) => {
    const waiting = name ? [] : workloadsIn(api.all(kind).filter(({ status }) => !status));
    try {
      await Promise.all(waiting.map(rollOut));
    } catch (error) {
      return refusal(422, 'Failed', error.message);
    }
    if (waiting.some((workload) => workload.name === 'gateway'))
      await kubelet.openNodePort(api.find('Service', 'gateway-public'));
    return undefined;
  };

  const state = join(folder, 'state');
  return {
    api,
    kubelet,
    state,
    commands: user.commands,
    async run(...args) {
      const { status, stdout, stderr } = await user.kind(state, ...args);
      if (status !== 0) throw new Error(`npm run kind -- ${args.join(' ')} failed:\n${stdout}${stderr}`);
      return stdout;
    },
    async close() {
      await kubelet.close();
      api.close();
      user.close();
    },
  };
}
