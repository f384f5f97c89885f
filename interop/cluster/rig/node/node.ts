// Stands in for the kubelet, the container runtime and kube-proxy. Those set up a whole machine, and a test may not.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { kubectl, output, patiently } from '../../fixtures/kubectl.ts';
import { startDaemon } from '../daemon.ts';
import { NODE } from '../layout.ts';
import { call, watch } from './api.ts';
import { runPod } from './pod.ts';
import { startServiceProxy } from './service-proxy.ts';

const STREAMS_PORT = 10_250;
const SECOND_CGROUPS = '/sys/fs/cgroup/unified';

export async function startNode() {
  // crun does not start where it sees both versions of cgroups, though it is to use neither.
  if (existsSync(join(SECOND_CGROUPS, 'cgroup.controllers'))) await output('umount', [SECOND_CGROUPS]);
  startDaemon(
    'node-streams',
    { listen: `${NODE.address}:${STREAMS_PORT}` },
    join(process.env.GO_PROGRAMS, 'node-streams'),
  );
  await call('POST', '/api/v1/nodes', {
    metadata: { name: NODE.name, labels: { 'kubernetes.io/hostname': NODE.name } },
    status: {
      capacity: { cpu: '8', memory: '16Gi', pods: '110' },
      addresses: [{ type: 'InternalIP', address: NODE.address }],
      daemonEndpoints: { kubeletEndpoint: { Port: STREAMS_PORT } },
      conditions: [{ type: 'Ready', status: 'True' }],
    },
  });

  const taken = new Set();
  const pods = watch(`/api/v1/pods?fieldSelector=spec.nodeName=${NODE.name}`, (pod) => {
    const { uid } = pod.metadata;
    if (!taken.has(uid)) void runPod(pod, () => pods.get(uid));
    taken.add(uid);
  });
  await kubectl('create clusterrolebinding proxy --clusterrole=system:node-proxier --group=system:nodes'.split(' '));
  await patiently(() => call('GET', '/apis/discovery.k8s.io/v1/endpointslices'));
  startServiceProxy();
}
