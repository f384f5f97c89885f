import { randomInt } from 'node:crypto';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { STATE } from '../layout.ts';
import { call, pathOf, unlessGone } from './api.ts';
import { startContainer } from './container.ts';
import { joinNetwork } from './network.ts';
import { statusWriter } from './pod-status.ts';
import { keepProbing } from './probes.ts';
import { syncVolumes } from './volumes.ts';

const TICK_MS = 100;
const RESTART_MS = 2000;
// A kubelet refreshes a pod's volumes every 60 to 90 seconds, and within a second of a change to the pod's annotations.
// Once the pod is terminating, it no longer does.
const periodicRefresh = () => Date.now() + randomInt(60_000, 90_000);
const promptRefresh = () => Date.now() + randomInt(500, 1000);

/** Takes a pod from its binding to its removal. `latest()` gives it as it is now, or nothing once it is gone. */
export async function runPod(pod, latest) {
  const name = `${pod.metadata.namespace}.${pod.metadata.name}`;
  const folder = join(STATE, 'pods', name);
  mkdirSync(folder, { recursive: true });
  const { address, leave } = await joinNetwork(name, pod.metadata.labels?.network);
  const writeStatus = statusWriter(pod, address);
  const [container] = pod.spec.containers;
  const now = { running: undefined, restarts: 0, isReady: false, trouble: undefined, isOver: false };

  async function start() {
    const running = await startContainer(pod, { name, address, folder, volumes: await syncVolumes(pod, folder) });
    Object.assign(now, { running, restarts: now.running ? now.restarts + 1 : 0, isReady: false });
    void keepProbing(container, address, running, (isReady) => {
      if (now.running === running) now.isReady = isReady;
    });
  }
  const noteTrouble = (error) => (now.trouble = error.message);

  let [startAt, refreshAt, annotations] = [0, periodicRefresh(), pod.metadata.annotations];
  for (let current = pod; current && !current.metadata.deletionTimestamp; current = latest()) {
    if (now.running && now.running.exitCode === undefined) startAt = Date.now() + RESTART_MS;
    else if (Date.now() >= startAt) {
      await start().catch(noteTrouble);
      startAt = Date.now() + RESTART_MS;
    }
    if (!isDeepStrictEqual(annotations, current.metadata.annotations)) refreshAt = Math.min(refreshAt, promptRefresh());
    annotations = current.metadata.annotations;
    if (Date.now() >= refreshAt) {
      refreshAt = periodicRefresh();
      await syncVolumes(pod, folder).catch(noteTrouble);
    }
    await writeStatus(now);
    await sleep(TICK_MS);
  }

  // A second deletion may shorten the grace period.
  const began = Date.now();
  const graceLeft = () => began + (latest()?.metadata.deletionGracePeriodSeconds ?? 0) * 1000 - Date.now();
  const preStopEnd = began + (container.lifecycle?.preStop?.sleep?.seconds ?? 0) * 1000;
  while (now.running && now.running.exitCode === undefined && Date.now() < preStopEnd && graceLeft() > 0) {
    await writeStatus(now);
    await sleep(TICK_MS);
  }
  await now.running?.stop(Math.max(2, Math.round(graceLeft() / 1000)));
  await leave();
  rmSync(folder, { recursive: true });
  await writeStatus({ ...now, isOver: true });
  await call('DELETE', pathOf(pod), { gracePeriodSeconds: 0 }).catch(unlessGone);
}
