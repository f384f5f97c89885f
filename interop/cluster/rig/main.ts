// `npm run test:cluster`: the host's side. It runs inside.ts in namespaces of its own.
import { join, resolve } from 'node:path';
import { runIsolated } from '../../fixtures/isolate.ts';
import { STATE } from './layout.ts';
import { findPrograms } from './programs.ts';

// No other variable of the caller's gets in, and so no proxy and no kubeconfig.
const env = {
  ...findPrograms(),
  CI: process.env.CI,
  HOME: join(STATE, 'home'),
  TMPDIR: '/var/tmp',
  KUBECONFIG: join(STATE, 'admin.conf'),
  CONTAINERS_CONF: resolve('interop/cluster/rig/containers.conf'),
  CLUSTER_STATE: STATE,
  // `npm run kind` and the like first install if they see fit, which would replace node_modules under the tests.
  npm_config_ignore_scripts: 'true',
  npm_config_offline: 'true',
  npm_config_logs_max: '0',
  npm_config_update_notifier: 'false',
};
process.exitCode = await runIsolated(['--import', 'tsx', 'interop/cluster/rig/inside.ts', ...process.argv.slice(2)], {
  env,
  inMemory: ['/var/lib', '/var/tmp'],
});
