// Inside the namespaces: starts a cluster of one node, and runs jest beside it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { printReport } from '../fixtures/report.ts';
import { installAddons } from './addons.ts';
import { startCertManager, startControlPlane } from './control-plane.ts';
import { makeSystemImages, makeUserImages } from './images.ts';
import { makeNetwork, startContainerd, startKubelet } from './worker.ts';

const JEST = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', 'node_modules/jest/bin/jest.js'];

if (!process.env.CLUSTER_STATE) throw new Error('Run: npm run test:cluster');
mkdirSync(process.env.HOME);
await makeNetwork();
await Promise.all([startControlPlane(), startContainerd().then(makeSystemImages)]);
await Promise.all([startKubelet().then(installAddons), startCertManager(), makeUserImages()]);
console.error(`The cluster is up after ${Math.round(process.uptime())} s.`);

const args = [...JEST, '--config=interop/cluster/jest.config.js', ...process.argv.slice(2)];
const [status] = await once(spawn(process.execPath, args, { stdio: 'inherit' }), 'exit');
printReport();
process.exit(status ?? 1);
