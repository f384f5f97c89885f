import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { HandfastError, messageOf, printable } from '@handfast/base';
import { type Cluster, lastingKubectl } from '../fleet/kubernetes/kubectl.ts';

/** A Status, or the metadata of a Secret that outlasts its deletion. */
interface Answer {
  readonly kind?: string;
  readonly status?: string;
  readonly reason?: string;
  readonly message?: string;
  readonly details?: { readonly uid?: string };
}

const ONLY_METADATA = 'application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1';
/** Long enough for a sign-in that kubectl opens in a browser. */
const ANSWER_MS = 110_000;

/** Undefined if there is no such Secret. The right to get it is the right to its key, but a rehearsed deletion names it. */
export async function uidOfSecret(cluster: Cluster, name: string): Promise<string | undefined> {
  const answer = await sendDelete(cluster, name, { dryRun: ['All'] });
  if (answer === undefined || answer.kind === 'Status') return answer?.details?.uid;
  const problem = `The Secret ${printable(name)} would outlast its deletion, so cert-manager would make no new key`;
  throw new HandfastError('ROTATION_BLOCKED', problem, 'Remove its finalizers, and run the same command again.');
}

/** Does nothing if that Secret has gone, even if another has its name by now. */
export async function deleteSecret(cluster: Cluster, name: string, uid: string): Promise<void> {
  await sendDelete(cluster, name, { preconditions: { uid } });
}

async function sendDelete(cluster: Cluster, name: string, options: object): Promise<Answer | undefined> {
  const purpose = `delete the Secret ${printable(name)}`;
  const failed = (why: string, code = 'KUBECTL_FAILED') =>
    new HandfastError(
      code,
      `kubectl could not ${purpose} in ${printable(cluster.context)}: ${printable(why, 500)}`,
      'Mend that, and run the same command again.',
    );
  const path = `/api/v1/namespaces/${cluster.namespace}/secrets/${encodeURIComponent(name)}`;
  const body = JSON.stringify({ apiVersion: 'v1', kind: 'DeleteOptions', propagationPolicy: 'Background', ...options });
  const answer = await withProxy(cluster, purpose, path, async (socketPath) => {
    const headers = {
      accept: ONLY_METADATA,
      'content-type': 'application/json',
      'content-length': Buffer.byteLength(body),
    };
    const signal = AbortSignal.timeout(ANSWER_MS);
    const sent = request({ socketPath, path, method: 'DELETE', headers, agent: false, signal }).end(body);
    const [response] = (await once(sent, 'response')) as [IncomingMessage];
    return (await json(response).catch(() => {
      throw failed(`its proxy answered ${response.statusCode}`);
    })) as Answer;
  }).catch((error: unknown) => {
    throw error instanceof HandfastError ? error : failed(messageOf(error));
  });
  const { status, reason = '', message = reason } = answer;
  if (status !== 'Failure') return answer;
  if (reason === 'NotFound' || reason === 'Conflict') return undefined;
  const isRefused = reason === 'Forbidden' || reason === 'Unauthorized';
  // An admission webhook may quote the Secret that it protects.
  throw failed(message.replace(/[A-Za-z0-9+/=]{40,}/g, '[hidden]'), isRefused ? 'KUBE_REFUSED' : undefined);
}

/**
 * `kubectl delete` is sent the whole Secret if that has a finalizer, and only its proxy can ask for less. This one serves
 * a single path, in a folder that no other user can enter. That path leads to the key, so it must not outlive us.
 */
async function withProxy<T>(
  cluster: Cluster,
  purpose: string,
  path: string,
  use: (socket: string) => Promise<T>,
): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'handfast-'));
  const socket = join(folder, 'api');
  const args = ['proxy', `--unix-socket=${socket}`, `--accept-paths=${path}$`];
  const { child, output } = lastingKubectl(cluster, purpose, args);
  try {
    await Promise.race([once(child.stdout, 'data'), output]).catch(() => output);
    return await use(socket);
  } finally {
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  }
}
