import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { NODE_24 } from './images.ts';

/** Where .ci/tools.sh installs them. */
const KUBERNETES = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'handfast-ci/kubernetes/bin');
const FROM_CONDA = 'etcd coredns helm kubectl kube-apiserver kube-scheduler kube-controller-manager';
const FROM_DEBIAN = 'crun podman buildah ip redis-server openssl';

const go = (module, ...args) =>
  execFileSync('go', ['-C', module, ...args], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();

/** The variables that lead to every program. Go may have to download, which it cannot do inside. */
export function findPrograms() {
  const PATH = [resolve('interop/cluster/rig/bin'), KUBERNETES, process.env.PATH, '/usr/sbin'].join(':');
  const isFound = (name) => spawnSync('bash', ['-c', 'type -P "$0"', name], { env: { PATH } }).status === 0;
  const missing = [
    ...`${FROM_CONDA} ${FROM_DEBIAN}`.split(' ').filter((name) => !isFound(name)),
    ...['/usr/lib/postgresql', NODE_24].filter((path) => !existsSync(path)),
  ];
  if (missing.length > 0) throw new Error(`Not installed: ${missing.join(', ')}. See CONTRIBUTING.md.`);

  const npm = (name) => execFileSync('npm', ['config', 'get', name], { encoding: 'utf8' }).trim();
  const certManager = go('interop/k8s', 'list', '-m', '-f', '{{.Dir}}', 'github.com/cert-manager/cert-manager');
  return {
    PATH,
    GO_PROGRAMS: execFileSync('interop/k8s/build.sh', { encoding: 'utf8' }).trim(),
    CERT_MANAGER_CRDS: join(certManager, 'deploy/crds'),
    GO_PEER: go('interop', 'tool', '-n', 'peer'),
    PEBBLE: go('interop', 'tool', '-n', 'pebble'),
    PEBBLE_DNS: go('interop', 'tool', '-n', 'pebble-challtestsrv'),
    npm_config_cache: npm('cache'),
    // The cache is keyed by it. Nothing is sent there.
    npm_config_registry: npm('registry'),
  };
}
