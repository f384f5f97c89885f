import { codeOf, HandfastError, printable } from '@handfast/base';
import { identitySecret, type Service, SERVICE_LABEL } from '@handfast/topology';
import { askReplica, type Reading } from '../replica-survey.ts';
import { type Cluster, getObjects, kubectl } from './kubectl.ts';

interface Volume {
  readonly secret?: { readonly secretName?: string };
  readonly projected?: { readonly sources?: readonly { readonly secret?: { readonly name?: string } }[] };
}

interface Pod {
  readonly metadata: { readonly name: string; readonly labels?: Readonly<Record<string, string>> };
  readonly spec?: { readonly nodeName?: string; readonly volumes?: readonly Volume[] };
  readonly status?: { readonly phase?: string };
}

const TUNNELS_AT_ONCE = 8;

/** Asks the admin port of every pod of these services. */
export async function surveyPods(cluster: Cluster, services: readonly Service[]): Promise<Reading[]> {
  const asked = services.filter(({ admin }) => admin.length > 0);
  if (asked.length === 0) return [];
  const pods = await getObjects<Pod>(cluster, 'list the pods', ['pods']);

  const jobs = asked.flatMap((service): (() => Promise<Reading>)[] => {
    const own = pods.filter((pod) => belongsTo(service, pod));
    if (own.length > 0) return own.map((pod) => () => surveyPod(cluster, service, pod));
    return [
      async () => ({
        service: service.name,
        where: `no pod has ${SERVICE_LABEL}=${service.name} or mounts its Secret`,
        state: 'stopped',
      }),
    ];
  });
  const readings: Reading[] = [];
  while (jobs.length > 0) readings.push(...(await Promise.all(jobs.splice(0, TUNNELS_AT_ONCE).map((job) => job()))));
  return readings;
}

/** A chart may label its pods as it likes. Whatever mounts the identity has to be waited for. */
function belongsTo({ name }: Service, { metadata, spec }: Pod): boolean {
  const mounted = (spec?.volumes ?? []).flatMap(({ secret, projected }) => [
    secret?.secretName,
    ...(projected?.sources ?? []).map((source) => source.secret?.name),
  ]);
  return metadata.labels?.[SERVICE_LABEL] === name || mounted.includes(identitySecret(name));
}

async function surveyPod(cluster: Cluster, service: Service, { metadata, spec, status }: Pod): Promise<Reading> {
  const replica = { service: service.name, where: `pod ${printable(metadata.name)}` };
  const phase = status?.phase ?? 'Unknown';
  if (!spec?.nodeName || phase === 'Succeeded' || phase === 'Failed') return { ...replica, state: 'stopped' };
  // Once it has a node it may have mounted the old Secret, and would start with that.
  if (phase !== 'Running') return { ...replica, state: 'silent', why: `it is ${printable(phase)}` };

  // A tunnel ends inside the pod. The API server's proxy comes from outside, where the NetworkPolicies stop it.
  const args = ['port-forward', '--address=127.0.0.1', `pod/${metadata.name}`, `:${service.admin[0]?.port}`];
  const { child, output } = kubectl(cluster, `reach the ${replica.where}`, args);
  try {
    const port = await new Promise<number>((resolve, reject) => {
      let printed = '';
      child.stdout.on('data', (text: string) => {
        const [, digits] = /127\.0\.0\.1:(\d+) ->/.exec((printed += text)) ?? [];
        if (digits) resolve(Number(digits));
      });
      output.then(() => reject(new Error('kubectl opened no tunnel')), reject);
    });
    const reading = await askReplica(service, { host: '127.0.0.1', port });
    // A refusal here is the tunnel's, and says nothing about the pod.
    return { ...(reading.state === 'stopped' ? { state: 'silent', why: 'the tunnel closed' } : reading), ...replica };
  } catch (error) {
    if (codeOf(error) === 'KUBE_REFUSED') throw error;
    return { ...replica, state: 'silent', why: error instanceof HandfastError ? error.problem : 'the tunnel closed' };
  } finally {
    child.kill();
  }
}
