// `npm run test:cluster`: the host's side. It runs inside.ts in namespaces of its own.
import { existsSync, readdirSync, rmdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { until } from '@handfast/mesh-fixtures/until';
import { runIsolated } from '../../fixtures/isolate.ts';
import { STATE } from './layout.ts';
import { findPrograms } from './programs.ts';

const CGROUP = `handfast-cluster-${process.pid}`;

// No other variable of the caller's gets in, and so no proxy and no kubeconfig.
const env = {
  ...findPrograms(),
  CI: process.env.CI,
  HOME: join(STATE, 'home'),
  TMPDIR: '/var/tmp',
  KUBECONFIG: join(STATE, 'admin.conf'),
  CONTAINERS_CONF: resolve('interop/cluster/rig/containers.conf'),
  CLUSTER_STATE: STATE,
  CLUSTER_CGROUP: CGROUP,
  npm_config_offline: 'true',
  npm_config_logs_max: '0',
  npm_config_update_notifier: 'false',
};
process.exitCode = await runIsolated(['--import', 'tsx', 'interop/cluster/rig/inside.ts', ...process.argv.slice(2)], {
  env,
  inMemory: ['/var/lib', '/var/tmp'],
});

// The containers' cgroups are all that outlives the namespaces. The kernel refuses to remove one that has a process.
for (const hierarchy of ['', ...readdirSync('/sys/fs/cgroup')]) {
  const group = join('/sys/fs/cgroup', hierarchy, CGROUP);
  if (existsSync(group)) await until(() => removeTree(group), 30_000);
}

function removeTree(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeTree(join(group, entry.name));
  rmdirSync(group);
}
