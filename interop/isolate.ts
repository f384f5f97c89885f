// Runs the tests of one folder in namespaces of their own: no network but loopback, and nothing left behind.
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';

const INSIDE = `
  ip link set lo up
  for folder in /run /dev/shm /var/lib/containers /var/tmp; do mkdir -p $folder; mount -t tmpfs tmpfs $folder; done
  # As the first process it has to stay, and collect those that the container runtime leaves to it.
  "$@" || exit
`;
const JEST = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', 'node_modules/jest/bin/jest.js'];

if (process.getuid?.() !== 0 || process.platform !== 'linux') {
  console.error('✗ These tests need root on Linux, to make their namespaces.');
  process.exit(1);
}
const [folder, ...options] = process.argv.slice(2);
const jest = [process.execPath, ...JEST, '--config', `interop/${folder}/jest.config.js`, ...options];
const isolated = ['--net', '--mount', '--pid', '--mount-proc', '--kill-child', 'bash', '-ec', INSIDE, 'bash', ...jest];
const env = { ...process.env, CONTAINERS_CONF: resolve('interop/containers/containers.conf') };
process.exitCode = spawnSync('unshare', isolated, { env, stdio: 'inherit' }).status ?? 1;
