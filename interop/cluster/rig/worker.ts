import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kubectl, output, patiently } from '../fixtures/kubectl.ts';
import { GATES } from './control-plane.ts';
import { startDaemon } from './daemon.ts';
import { PAUSE_IMAGE } from './images.ts';
import { NODE, PODS, SERVICES, STATE } from './layout.ts';

const write = (name, content) => writeFileSync(join(STATE, name), JSON.stringify(content));

/** One bridge for the pods, and no route to anywhere else. */
export async function makeNetwork() {
  const commands = [
    'link set lo up',
    // Left alone, a bridge takes the lowest MAC address among its ports, and so changes it as pods come and go.
    'link add pods address 02:00:00:00:00:01 type bridge',
    `address add ${NODE.address}/24 dev pods`,
    'link set pods up',
    `route add ${SERVICES.range} dev pods`,
  ];
  await output('ip', ['-batch', '-'], { input: commands.join('\n') });
  for (const setting of ['ipv4/ip_forward', 'bridge/bridge-nf-call-iptables'])
    writeFileSync(`/proc/sys/net/${setting}`, '1');

  mkdirSync(join(STATE, 'cni'));
  const ipam = { type: 'host-local', ranges: [[{ subnet: PODS, gateway: NODE.address }]], dataDir: join(STATE, 'ips') };
  const bridge = { type: 'bridge', bridge: 'pods', isDefaultGateway: true, hairpinMode: true, ipam };
  write('cni/pods.conflist', { cniVersion: '1.0.0', name: 'pods', plugins: [bridge] });
}

export async function startContainerd() {
  const unused = ['aufs', 'btrfs', 'devmapper', 'zfs'].map((name) => `io.containerd.snapshotter.v1.${name}`);
  const settings = `
    version = 2
    root = "${STATE}/containerd"
    disabled_plugins = ${JSON.stringify([...unused, 'io.containerd.internal.v1.opt'])}
    [plugins."io.containerd.grpc.v1.cri"]
    sandbox_image = "${PAUSE_IMAGE}"
    restrict_oom_score_adj = true
    disable_apparmor = true
    disable_hugetlb_controller = true
    cni = { bin_dir = "/usr/lib/cni", conf_dir = "${STATE}/cni" }
  `;
  writeFileSync(join(STATE, 'containerd.toml'), settings);
  startDaemon('containerd', { config: 'containerd.toml' });
  await patiently(() => output('ctr', ['version']));
}

export async function startKubelet() {
  const never = [
    'memory.available',
    'nodefs.available',
    'nodefs.inodesFree',
    'imagefs.available',
    'imagefs.inodesFree',
  ];
  write('kubelet.json', {
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    // With this gate it does without limits that it may not raise.
    featureGates: { ...GATES, KubeletInUserNamespace: true },
    authentication: { x509: { clientCAFile: join(STATE, 'ca.crt') } },
    clusterDNS: [SERVICES.dns],
    clusterDomain: 'cluster.local',
    resolvConf: '',
    volumePluginDir: join(STATE, 'plugins'),
    failCgroupV1: false,
    failSwapOn: false,
    oomScoreAdj: 0,
    maxOpenFiles: Number(await output('sh', ['-c', 'ulimit -Hn'])),
    // The machine's memory and disks are not the cluster's to manage.
    enforceNodeAllocatable: [],
    evictionHard: Object.fromEntries(never.map((signal) => [signal, '0%'])),
    imageGCHighThresholdPercent: 100,
  });
  startDaemon('kubelet', {
    config: 'kubelet.json',
    kubeconfig: 'kubelet.conf',
    'node-ip': NODE.address,
    'root-dir': join(STATE, 'kubelet'),
    'cert-dir': join(STATE, 'kubelet/pki'),
  });

  write('kube-proxy.json', {
    apiVersion: 'kubeproxy.config.k8s.io/v1alpha1',
    kind: 'KubeProxyConfiguration',
    clientConnection: { kubeconfig: join(STATE, 'admin.conf') },
    mode: 'iptables',
    clusterCIDR: PODS,
    oomScoreAdj: 0,
    // Zero leaves a setting alone.
    conntrack: { maxPerCore: 0, tcpEstablishedTimeout: '0s', tcpCloseWaitTimeout: '0s' },
  });
  startDaemon('kube-proxy', { config: 'kube-proxy.json' });
  await patiently(() => kubectl(['wait', '--for=condition=Ready', `node/${NODE.name}`]));
}
