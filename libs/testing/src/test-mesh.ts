import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  initCertificates,
  issueCertificates,
  revokeService,
  rotateCertificates,
  rotateRoot,
  WORLD_READABLE,
  writeAtomically,
} from '@handfast/certs';
import { joinMesh, type Logger, type Mesh, type MeshOptions } from '@handfast/mesh';
import { parseTopology, PORT_KINDS, serviceNamed, type Topology } from '@handfast/topology';
import { stringify } from 'yaml';
import { type Reservation, reservePort } from './free-port.ts';

type PortKind = 'grpc' | 'https' | 'tcp' | 'admin' | 'public';

/** A service as in mesh.yaml, except that a number for a kind of port counts replicas, each on a free port. */
export interface TestService extends Partial<Record<PortKind, number | readonly string[]>> {
  readonly id?: string;
  readonly hosts?: readonly string[];
  readonly mode?: 'enforce' | 'audit';
  readonly encodedSlashes?: boolean;
  readonly allow?: Readonly<Record<string, readonly string[]>>;
  readonly rate?: Readonly<Record<string, string>>;
}

export interface TestMeshOptions {
  readonly services: Readonly<Record<string, TestService>>;
  readonly deny?: readonly string[];
  /** The life of a certificate. Default: `24h`. */
  readonly ttl?: string;
  /** Default: `test.internal`. */
  readonly trustDomain?: string;
}

/** A mesh.yaml, a CA and identities in a temporary folder. Changes reach running services as they do in production. */
export interface TestMesh {
  readonly config: string;
  readonly certs: string;
  /** The variables that lead a child process to this mesh. */
  readonly env: { readonly HANDFAST_CONFIG: string; readonly HANDFAST_CERTS: string };
  /** Joins in this process. It logs nothing unless given a logger, and drains for one second. */
  join(service: string, options?: Omit<MeshOptions, 'config' | 'certs'>): Promise<Mesh>;
  ports(service: string, kind: PortKind): number[];
  /** New keys and certificates for these services, or for all. */
  rotate(...services: string[]): Promise<void>;
  /** Replaces the root. Times are in milliseconds; `settle` and `grace` default to one second. */
  rotateRoot(options?: { readonly now?: boolean; readonly settle?: number; readonly grace?: number }): Promise<void>;
  revoke(service: string): Promise<void>;
  issue(service: string): Promise<void>;
  /** Rewrites mesh.yaml with these services replaced or added. Ports that exist stay the same. */
  update(services: TestMeshOptions['services'], deny?: readonly string[]): Promise<void>;
  /** Closes every mesh that `join` gave, and deletes the folder. */
  close(): Promise<void>;
}

const SILENT: Logger & { isLevelEnabled(): boolean } = {
  debug() {},
  info() {},
  warn() {},
  error() {},
  isLevelEnabled: () => false,
};

export async function createTestMesh(options: TestMeshOptions): Promise<TestMesh> {
  const folder = mkdtempSync(join(tmpdir(), 'handfast-'));
  const [config, certs] = [join(folder, 'mesh.yaml'), join(folder, 'certs')];
  const reserved = new Map<string, Reservation>();
  const joined: Mesh[] = [];
  let current = options;
  let topology: Topology;
  const site = () => ({ topology, certs });

  async function withPorts(name: string, service: TestService): Promise<object> {
    const ports: Record<string, number[]> = {};
    for (const kind of PORT_KINDS) {
      const replicas = service[kind];
      for (let replica = 0; typeof replicas === 'number' && replica < replicas; replica++) {
        const key = `${name} ${kind} ${replica}`;
        const reservation = reserved.get(key) ?? (await reservePort());
        reserved.set(key, reservation);
        (ports[kind] ??= []).push(reservation.port);
      }
    }
    return { ...service, ...ports };
  }

  async function write(next: TestMeshOptions): Promise<void> {
    const { trustDomain = 'test.internal', ttl = '24h', deny = [] } = next;
    const services: Record<string, object> = {};
    for (const [name, service] of Object.entries(next.services)) services[name] = await withPorts(name, service);
    const text = stringify({ trustDomain, certificates: { ttl }, services, deny });
    topology = parseTopology(text, 'the test mesh');
    current = next;
    writeAtomically(config, text, WORLD_READABLE);
    await initCertificates(site());
  }

  async function close(): Promise<void> {
    await Promise.all(joined.splice(0).map((mesh) => mesh.close()));
    for (const reservation of reserved.values()) reservation.release();
    reserved.clear();
    rmSync(folder, { recursive: true, force: true });
  }

  await write(options).catch(async (error: unknown) => {
    await close();
    throw error;
  });

  return {
    config,
    certs,
    env: { HANDFAST_CONFIG: config, HANDFAST_CERTS: certs },
    async join(service, { logger = SILENT, replica = 0, limits, ...more } = {}) {
      const mesh = await joinMesh(service, {
        ...more,
        config,
        certs,
        logger,
        replica,
        limits: { drainMs: 1000, ...limits },
      });
      joined.push(mesh);
      return mesh;
    },
    ports: (service, kind) => serviceNamed(topology, service)[kind].map(({ port }) => port),
    async rotate(...services) {
      await rotateCertificates(site(), services);
    },
    async rotateRoot(rotation) {
      await rotateRoot({ config, certs }, { settle: 1000, grace: 1000, ...rotation });
    },
    async revoke(service) {
      await revokeService(site(), service);
    },
    async issue(service) {
      await issueCertificates(site(), [service]);
    },
    update: (services, deny = current.deny) =>
      write({ ...current, services: { ...current.services, ...services }, deny }),
    close,
  };
}
