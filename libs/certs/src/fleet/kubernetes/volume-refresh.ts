import { codeOf, HandfastError } from '@handfast/base';
import { Backoff } from './backoff.ts';
import { type Cluster, kubectl } from './kubectl.ts';
import { holdsFiles, isTerminating, keyOf, type Pod } from './pod-list.ts';

const ANNOTATION = 'handfast/refreshed';
const AGAIN_MS = [2000, 30_000] as const;
const PODS_A_RUN = 100;
const SLOW = 'so the kubelet may take a minute or two';

/** The kubelet renews a pod's volumes about once a minute, and at once when the pod changes, as by an annotation. */
export class VolumeRefresh {
  hasFailed = false;
  readonly #cluster: Cluster;
  readonly #backoff = new Backoff(...AGAIN_MS);
  #isRefused = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** After a write. */
  now(pods: readonly Pod[], onNote: (note: string) => void): Promise<void> {
    for (const pod of pods) this.#backoff.forget(keyOf(pod));
    return this.whenDue(pods, onNote);
  }

  /** For pods that lag. The kubelet may have heard of the annotation before it heard of the write. */
  async whenDue(pods: readonly Pod[], onNote: (note: string) => void): Promise<void> {
    const due = [...new Set(pods)].filter(
      (pod) => holdsFiles(pod) && !isTerminating(pod) && this.#backoff.isDue(keyOf(pod)),
    );
    for (let at = 0; at < due.length && !this.#isRefused; at += PODS_A_RUN)
      await this.#annotate(due.slice(at, at + PODS_A_RUN), onNote);
    for (const pod of due) this.#backoff.tried(keyOf(pod));
  }

  /** A failure only makes the wait longer. */
  async #annotate(pods: readonly Pod[], onNote: (note: string) => void): Promise<void> {
    const names = pods.map(({ metadata }) => metadata.name);
    const stamp = `${ANNOTATION}=${new Date().toISOString()}`;
    const args = ['annotate', 'pods', ...names, stamp, '--overwrite', '--request-timeout=30s'];
    try {
      await kubectl(this.#cluster, 'annotate the pods', args).output;
    } catch (error) {
      if (!(error instanceof HandfastError)) throw error;
      // kubectl goes on to the other pods when one has gone.
      if (error.problem.includes('(NotFound)') && codeOf(error) !== 'KUBE_REFUSED') return;
      this.#isRefused = codeOf(error) === 'KUBE_REFUSED';
      if (this.#isRefused && error.problem.includes('cannot patch')) onNote(`this account may not patch pods, ${SLOW}`);
      else if (!this.hasFailed) onNote(`${error.problem}, ${SLOW}`);
      this.hasFailed = true;
    }
  }
}
