import { Child } from '@handfast/bench/child';
import { sickness } from './sickness.ts';

const LEAF_MS = 2000;
const RESTARTED = ['orders', 'gateway', 'inventory'];

export async function startOperator({ mesh }) {
  const operator = new Child(process.execPath, ['--import', 'tsx', 'e2e/soak/operator.ts', mesh.config, mesh.certs]);
  await operator.ask('rotate');
  return operator;
}

/** Two operators, so that leaves also rotate in the middle of a root rotation. */
export function keepRotating(run, leaves, roots) {
  run.require('rotations: every leaf', 'rotations: root');
  run.repeat(LEAF_MS, async () => {
    await leaves.ask('rotate');
    run.count('rotations: every leaf');
  });
  run.repeat(run.ms / 10, async () => {
    await roots.ask('rotateRoot');
    run.count('rotations: root');
  });
}

/**
 * Restarts the second replicas in turn, each time in a rush of orders, and makes them sick in between. The first replicas
 * live on, for their memory to be watched. So does the only chat, after one early death; the result is when it was back.
 */
export function keepRestarting(run, shop, rush) {
  run.require('restarts: SIGKILL', 'restarts: SIGTERM');
  async function restart(name, replica, signal) {
    await rush();
    checkAlive(run, shop);
    const status = await shop.kill(name, replica, signal);
    if (signal === 'SIGTERM' && status !== 0) run.fail(`${name} ended with status ${status} on SIGTERM`);
    await shop.start(name, replica);
    run.count(`restarts: ${signal}`);
    return Date.now();
  }
  const fallSick = sickness(run, shop);
  const chatIsBack = restart('chat', 0, 'SIGKILL');
  run.repeat(run.ms / 60, async (turn) => {
    await chatIsBack;
    await restart(RESTARTED[turn % RESTARTED.length], 1, turn % 2 === 0 ? 'SIGTERM' : 'SIGKILL');
    if (turn % 2 === 0) await fallSick();
  });
  return chatIsBack;
}

/** Kills every process, so that an audit can find only what is on disk. */
export async function restartAll(run, shop) {
  checkAlive(run, shop);
  await Promise.all([...shop.children.keys()].map((key) => shop.kill(...key.split('/'))));
  await Promise.all(RESTARTED.map((name) => shop.start(name)));
}

function checkAlive(run, { children, log }) {
  for (const [name, { exitCode, signalCode }] of children)
    if ((exitCode ?? signalCode) !== null) run.fail(`${name} died by itself (${exitCode ?? signalCode})`);
  for (const warning of log().match(/^\(node:\d+\) .*/gm) ?? []) run.fail(`a service printed: ${warning}`);
}
