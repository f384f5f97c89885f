import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { codeOf, messageOf, MIB, printable } from '@handfast/base';
import { type Address, describeAddress, type Service } from '@handfast/topology';

/** What a rotation needs from a replica's /status. Roots are fingerprints. */
export interface ReplicaStatus {
  readonly serial: string;
  readonly issuerRoot: string;
  readonly roots: readonly string[];
  /** The roots that its open connections depend on, at either end. */
  readonly rootsInUse: readonly string[];
  /** How many revocations it knows of, by root. */
  readonly revokedBy: Readonly<Record<string, unknown>>;
  readonly fault: string | undefined;
  /** Under node:cluster, every worker behind the admin port, by its process ID. */
  readonly workers: readonly (readonly [pid: string, status: ReplicaStatus])[];
}

export type Reading = { readonly service: string; readonly where: string } & (
  | { readonly state: 'running'; readonly status: ReplicaStatus }
  | { readonly state: 'stopped' }
  | { readonly state: 'silent'; readonly why: string }
);

const ANSWER_MS = 2000;
const MAX_STATUS_BYTES = 8 * MIB;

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

export async function askReplica(service: Service, address: Address, meshPort?: Address): Promise<Reading> {
  const replica = { service: service.name, where: describeAddress(address) };
  try {
    return { ...replica, state: 'running', status: statusIn(parsed(await download(address)), service.id) };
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
    const why = codeOf(error) === 'ABORT_ERR' ? 'its admin port does not answer' : printable(messageOf(error));
    return { ...replica, state: 'silent', why };
  }
}

function download({ host, port }: Address): Promise<string> {
  return new Promise((resolve, reject) => {
    const request = get(
      { host, port, path: '/status', agent: false, signal: AbortSignal.timeout(ANSWER_MS) },
      (response) => {
        let body = '';
        response.setEncoding('utf8').on('error', reject);
        response.on('data', (chunk: string) => {
          body += chunk;
          if (body.length > MAX_STATUS_BYTES) request.destroy(new Error('its admin port sends too much'));
        });
        response.on('end', () => resolve(body));
      },
    ).on('error', reject);
  });
}

function statusIn(body: unknown, expectedId: string): ReplicaStatus {
  const { id, serial, issuerRoot, roots, peers, revokedBy, faults, workers, silent } = fieldsOf(body);
  if (silent) throw new Error('one of its workers does not answer');
  if (typeof issuerRoot !== 'string' || !Array.isArray(roots))
    throw new Error('its admin port is held by another program');
  if (id !== expectedId) throw new Error(`its admin port is held by ${String(id)}`);
  const [fault] = recordsIn(faults);
  return {
    serial: String(serial),
    issuerRoot,
    roots: roots.map(String),
    rootsInUse: recordsIn(peers).flatMap(({ roots: used }) => (Array.isArray(used) ? used.map(String) : [])),
    revokedBy: fieldsOf(revokedBy),
    fault: fault && printable(String(fault['problem'])),
    workers: recordsIn(workers).map((worker) => [printable(String(worker['pid'])), statusIn(worker, expectedId)]),
  };
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

const fieldsOf = (value: unknown): Record<string, unknown> => (typeof value === 'object' ? { ...value } : {});
const recordsIn = (value: unknown) => (Array.isArray(value) ? value.map(fieldsOf) : []);
