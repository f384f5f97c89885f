import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdirSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { until } from '@handfast/mesh-fixtures/until';
import { writeVolume } from '../k8s/fixtures/kubelet-volume.ts';
import { environmentOf, expand, filesOf, portOf, selects, sourcesOf } from '../k8s/fixtures/pod-spec.ts';

export const podman = (...args) => promisify(execFile)('podman', args, { maxBuffer: 2 ** 28 });

/** Runs the workloads that the API server holds, on the network `pods`, taking everything from their manifests. */
export function startKubelet(api, folder) {
  const pods = new Set();
  const nodePorts = [];
  let count = 0;

  async function start(workload) {
    const { container, labels } = workload;
    const name = `${workload.name}-${++count}`;
    const services = api.all('Service').filter(({ spec }) => selects({ matchLabels: spec.selector }, labels));
    const pod = { name, workload, services, folder: join(folder, name), isReady: false };
    syncVolumes(pod, api.objects);
    // Each pod hears of a change at another time, so that they disagree for a while.
    pod.timer = setInterval(() => syncVolumes(pod, api.objects), 1000 + (count % 8) * 300);
    pods.add(pod);

    await podman('run', '--detach', '--pull=never', '--network=pods', `--name=${name}`, ...flagsFor(pod, api.objects));
    await pinBridgeAddress();
    pod.ip = (await podman('inspect', '--format={{.NetworkSettings.Networks.pods.IPAddress}}', name)).stdout.trim();
    const { periodSeconds, failureThreshold } = container.startupProbe;
    for (const probe of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
      await until(() => passes(probe, pod), periodSeconds * failureThreshold * 1000).catch(async () => {
        throw new Error(`${name} did not pass ${JSON.stringify(probe)}:\n${await logOf(pod)}`);
      });
    }
    pod.isReady = true;
    api.put({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name, labels },
      spec: { nodeName: 'node' },
      status: { phase: 'Running' },
    });
    if (workload.kind === 'Deployment') api.tunnels.set(name, { host: pod.ip, port: portOf(container, 'admin') });
    return pod;
  }

  /** Returns its exit status and its log. */
  async function stop(pod) {
    const preStop = pod.workload.container.lifecycle.preStop.sleep.seconds;
    pod.isReady = false;
    await sleep(preStop * 1000);
    await podman('stop', `--time=${pod.workload.pod.terminationGracePeriodSeconds - preStop}`, pod.name);
    const ending = { status: Number((await podman('wait', pod.name)).stdout), log: await logOf(pod) };
    await podman('rm', pod.name);
    clearInterval(pod.timer);
    pods.delete(pod);
    api.remove('Pod', pod.name);
    return ending;
  }

  /** What kube-proxy and kind's port mapping do together. */
  async function openNodePort(service) {
    const [{ nodePort, targetPort }] = service.spec.ports;
    let turn = 0;
    const server = createServer((client) => {
      const ready = [...pods].filter((pod) => pod.isReady && pod.services.includes(service));
      const { ip, workload } = ready[turn++ % ready.length];
      const upstream = connect(portOf(workload.container, targetPort), ip).on('error', () => client.destroy());
      client
        .on('error', () => upstream.destroy())
        .pipe(upstream)
        .pipe(client);
    });
    nodePorts.push(server);
    await once(server.listen(nodePort, '127.0.0.1'), 'listening');
  }

  async function close() {
    for (const server of nodePorts) server.close();
    for (const { timer } of pods) clearInterval(timer);
    await podman('rm', '--all', '--force', '--time=0');
  }

  return {
    start,
    stop,
    openNodePort,
    close,
    podsOf: (name) => [...pods].filter(({ workload }) => workload.name === name),
  };
}

export async function logOf({ name }) {
  const { stdout, stderr } = await podman('logs', name);
  return stdout + stderr;
}

/**
 * Left alone, a Linux bridge borrows the lowest MAC address among its ports, and so changes it as containers come and go.
 * The others are not told, and may go on sending their replies and DNS queries to the old one.
 */
async function pinBridgeAddress() {
  const { stdout: bridge } = await podman('network', 'inspect', '--format={{.NetworkInterface}}', 'pods');
  await promisify(execFile)('ip', ['link', 'set', bridge.trim(), 'address', '02:00:00:00:00:01']);
}

function syncVolumes({ folder, workload: { pod, spec } }, objects) {
  const group = pod.securityContext.fsGroup;
  const claims = (spec.volumeClaimTemplates ?? []).map(({ metadata }) => metadata);
  for (const volume of [...pod.volumes, ...claims]) {
    const path = join(folder, volume.name);
    if (sourcesOf(volume).length > 0) {
      const mode = (volume.projected ?? volume.secret ?? volume.configMap).defaultMode;
      writeVolume(path, filesOf(volume, objects), mode, group);
    } else if (mkdirSync(path, { recursive: true })) {
      chownSync(path, 0, group);
      chmodSync(path, 0o2775);
    }
  }
}

function flagsFor({ folder, services, workload: { pod, container } }, objects) {
  const { runAsUser, runAsGroup, fsGroup } = pod.securityContext;
  const { readOnlyRootFilesystem, allowPrivilegeEscalation, capabilities } = container.securityContext;
  const variables = environmentOf(container, objects);
  const expanded = (words = []) => words.map((word) => expand(word, variables));
  return [
    ...services
      .filter(({ spec }) => spec.clusterIP === 'None')
      .map(({ metadata }) => `--network-alias=${metadata.name}`),
    `--user=${runAsUser}:${runAsGroup}`,
    `--group-add=${fsGroup}`,
    `--read-only=${readOnlyRootFilesystem}`,
    '--read-only-tmpfs=false',
    `--security-opt=no-new-privileges=${!allowPrivilegeEscalation}`,
    `--cap-drop=${capabilities.drop.join()}`,
    `--memory=${container.resources.limits.memory.replace(/i$/, '')}`,
    ...Object.entries(variables).map(([name, value]) => `--env=${name}=${String(value)}`),
    ...container.volumeMounts.map(
      ({ name, mountPath, readOnly }) => `--volume=${join(folder, name)}:${mountPath}:${readOnly ? 'ro' : 'rw'}`,
    ),
    ...(container.command ? [`--entrypoint=${JSON.stringify(expanded(container.command))}`] : []),
    container.image,
    ...expanded(container.args),
  ];
}

async function passes({ httpGet, tcpSocket }, { ip, workload }) {
  await sleep(100);
  const port = portOf(workload.container, (httpGet ?? tcpSocket).port);
  const signal = AbortSignal.timeout(5000);
  if (httpGet) return (await fetch(`http://${ip}:${port}${httpGet.path}`, { signal })).ok;
  const socket = connect(port, ip);
  await once(socket, 'connect', { signal }).finally(() => socket.destroy());
  return true;
}
