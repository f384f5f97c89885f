import { NODE } from '../layout.ts';
import { call, pathOf, unlessGone } from './api.ts';

const stamp = (date = new Date()) => date.toISOString().replace(/\.\d+/, '');

/** Returns a function that writes a pod's status, if that has changed. */
export function statusWriter(pod, address) {
  const [{ name, image }] = pod.spec.containers;
  const startTime = stamp();
  let [last, wasReady, since] = ['', false, startTime];

  return async ({ running, restarts, isReady, trouble, isOver }) => {
    const isRunning = Boolean(running) && running.exitCode === undefined;
    const ready = isRunning && isReady;
    if (ready !== wasReady) [wasReady, since] = [ready, stamp()];
    const startedAt = running && stamp(running.startedAt);
    // In a merge patch, null takes a field away.
    const state = { waiting: null, running: null, terminated: null };
    if (isRunning) state.running = { startedAt };
    else if (running) state.terminated = { startedAt, exitCode: running.exitCode };
    else state.waiting = { reason: 'ContainerCreating', message: trouble };

    const end = running?.exitCode === 0 ? 'Succeeded' : 'Failed';
    const status = {
      phase: isOver ? end : running ? 'Running' : 'Pending',
      startTime,
      hostIP: NODE.address,
      podIP: address,
      podIPs: [{ ip: address }],
      conditions: ['Ready', 'ContainersReady'].map((type) => ({
        type,
        status: ready ? 'True' : 'False',
        lastTransitionTime: since,
      })),
      containerStatuses: [{ name, image, imageID: image, ready, restartCount: restarts, state }],
    };
    if (JSON.stringify(status) === last) return;
    last = JSON.stringify(status);
    await call('PATCH', `${pathOf(pod)}/status`, { status }).catch(unlessGone);
  };
}
