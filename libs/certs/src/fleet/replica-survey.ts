import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect } from 'node:net';
import { codeOf } from '@handfast/base';
import { type Address, describeAddress, type Service } from '@handfast/topology';
import { ANSWER_MS, fetchPage, whyNoPage } from './admin-page.ts';
import { parseStatus, type ReplicaStatus } from './replica-status.ts';

export type Reading = {
  readonly service: string;
  readonly where: string;
  /** In a cluster, the pod's name. */
  readonly pod?: string;
  readonly isTerminating?: boolean;
} & (
  | { readonly state: 'running'; readonly status: ReplicaStatus }
  | { readonly state: 'stopped' }
  | { readonly state: 'silent'; readonly why: string }
);

/** Asks every admin port of a service. A name stands for all its addresses. */
export async function surveyReplicas(service: Service): Promise<Reading[]> {
  const readings = await Promise.all(
    service.admin.map(async ({ host, port }, replica): Promise<Reading[]> => {
      try {
        const addresses = await lookup(host, { all: true });
        const found = await Promise.all(
          addresses.map(({ address }) =>
            askReplica(service, { host: address, port }, meshPortOf(service, replica, host, address)),
          ),
        );
        // `localhost` has two addresses, and a replica listens on one of them.
        return host === 'localhost' && found.some(isUp) ? found.filter(isUp) : found;
      } catch (error) {
        const why = `its name does not resolve (${codeOf(error)})`;
        return [{ service: service.name, where: describeAddress({ host, port }), state: 'silent', why }];
      }
    }),
  );
  return readings.flat();
}

/** Whether some replica of the service has no admin port to confirm by. */
export function cannotConfirm({ admin, grpc, https, tcp }: Service): boolean {
  return admin.length < Math.max(1, grpc.length, https.length, tcp.length);
}

const isUp = ({ state }: Reading) => state !== 'stopped';

function meshPortOf(
  { grpc, https, tcp }: Service,
  replica: number,
  adminHost: string,
  ip: string,
): Address | undefined {
  const entry = grpc[replica] ?? https[replica] ?? tcp[replica];
  return entry?.host === adminHost ? { host: ip, port: entry.port } : entry;
}

async function accepts(address: Address): Promise<boolean> {
  const socket = connect(address);
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(ANSWER_MS) });
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

async function askReplica(service: Service, address: Address, meshPort?: Address): Promise<Reading> {
  const replica = { service: service.name, where: describeAddress(address) };
  try {
    const { body } = await fetchPage(address, '/status');
    return { ...replica, state: 'running', status: parseStatus(body, service.id) };
  } catch (error) {
    // Only a refusal proves that nothing runs there. Silence may be a replica that is stuck on the old root.
    if (codeOf(error) === 'ECONNREFUSED') {
      if (!meshPort || !(await accepts(meshPort))) return { ...replica, state: 'stopped' };
      return {
        ...replica,
        state: 'silent',
        why: `its admin port is closed, but it listens on ${describeAddress(meshPort)}`,
      };
    }
    return { ...replica, state: 'silent', why: whyNoPage(error) };
  }
}
