// Inside the namespaces: starts a cluster of one node, and runs jest beside it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { JEST } from '../../fixtures/isolate.ts';
import { printReport } from '../fixtures/report.ts';
import { makeVolumes, startCertManager, startDns } from './addons.ts';
import { startControlPlane } from './control-plane.ts';
import { pull } from './images.ts';
import { makeBridge } from './node/network.ts';
import { startNode } from './node/node.ts';

if (!process.env.CLUSTER_STATE) throw new Error('Run: npm run test:cluster');
mkdirSync(process.env.HOME, { recursive: true });
await makeBridge();
await Promise.all([startControlPlane(), pull('node:24-slim')]);
await Promise.all([startNode(), startDns(), startCertManager(), makeVolumes()]);
console.error(`The cluster is up after ${Math.round(process.uptime())} s.`);

const args = [...JEST, '--config=interop/cluster/jest.config.js', ...process.argv.slice(2)];
const [status] = await once(spawn(process.execPath, args, { stdio: 'inherit' }), 'exit');
printReport();
process.exit(status ?? 1);
