// `npm run test:cluster`: the host's side. It runs node.ts in namespaces of its own, and checks that nothing got out.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { makeCgroups, removeCgroups } from './cgroups.ts';
import { NODE, STATE } from './layout.ts';
import { findPrograms } from './programs.ts';

const LIFETIME_MS = 40 * 60_000;
/** What a kubelet, kube-proxy or a network plugin would change, if it could. */
const HOST_SETTINGS = `
  cd /proc/sys
  grep -s . vm/overcommit_memory vm/panic_on_oom kernel/panic* kernel/hostname kernel/pid_max kernel/keys/root_* \
    net/ipv4/ip_forward net/ipv4/conf/all/route_localnet net/bridge/* net/netfilter/nf_conntrack_{max,buckets,tcp_*}
  cat /etc/hosts /etc/resolv.conf /proc/net/route
  ls -d /var/lib/{kubelet,containerd,cni} /var/log/pods /etc/cni/net.d/* ${STATE} 2>&1 || true
`;
const JOIN_CGROUPS = 'for group in $CGROUPS; do echo $$ >"$group/cgroup.procs"; done; exec "$@"';
const NAMESPACES = ['--net', '--mount', '--pid', '--cgroup', '--uts', '--ipc', '--propagation=private', '--mount-proc'];

if (process.getuid?.() !== 0 || process.platform !== 'linux') {
  console.error('✗ These tests need root on Linux, to make their namespaces.');
  process.exit(1);
}
const hostSettings = () => execFileSync('bash', ['-c', HOST_SETTINGS], { encoding: 'utf8' });
const before = hostSettings();

// No variable of the caller's gets in, and so no proxy and no kubeconfig.
const env = {
  ...findPrograms(),
  CI: process.env.CI,
  HOME: join(STATE, 'home'),
  TMPDIR: '/run/tmp',
  KUBECONFIG: join(STATE, 'admin.conf'),
  CLUSTER_STATE: STATE,
  NODE_NAME: NODE.name,
  NODE_ADDRESS: NODE.address,
  npm_config_offline: 'true',
  npm_config_logs_max: '0',
  npm_config_update_notifier: 'false',
};
const groups = await makeCgroups();
try {
  const inside = [process.execPath, '--import', 'tsx', 'interop/cluster/rig/node.ts', ...process.argv.slice(2)];
  const isolated = ['unshare', ...NAMESPACES, '--kill-child', 'bash', 'interop/cluster/rig/isolate.sh', ...inside];
  const cluster = spawn('sh', ['-ec', JOIN_CGROUPS, 'sh', 'setpriv', '--pdeathsig=KILL', ...isolated], {
    env: { ...env, CGROUPS: groups.join(' ') },
    stdio: ['ignore', 'inherit', 'inherit'],
    timeout: LIFETIME_MS,
    killSignal: 'SIGKILL',
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => cluster.kill('SIGKILL'));
  const [status] = await once(cluster, 'exit');
  process.exitCode = status ?? 1;
} finally {
  await removeCgroups(groups);
}
const after = hostSettings();
if (after !== before) throw new Error(`The host has changed, from:\n${before}\nto:\n${after}`);
