import { HandfastError } from '@handfast/base';
import { ALPN } from '@handfast/mesh/verdict';
import { type Address, type Service, type Topology } from '@handfast/topology';
import { serverNameOf } from '../connection/link.ts';
import type { Route } from '../connection/visit.ts';
import { type Endpoint, shownTarget } from '../endpoint.ts';

export const MESH_PORTS = ['grpc', 'https', 'tcp'] as const;
export type MeshPort = (typeof MESH_PORTS)[number];

/** Handfast's own names, which bring a verdict, and the standard ones. */
const EVERY_ALPN = [...ALPN.grpc, ...ALPN.https, ...ALPN.tcp];

const SCHEMES = new Map<string, readonly [Route['protocol'], alpn: readonly string[]]>([
  ['https', ['https', [...ALPN.grpc, ...ALPN.https]]],
  ['grpc', ['grpc', ALPN.grpc]],
  ['tls', ['tls', EVERY_ALPN]],
  ['http', ['http', []]],
  ['tcp', ['tcp', []]],
]);

/** One route for each replica, dialled as the mesh dials it. */
export function serviceRoutes(service: Service, kind: MeshPort, callerId: string | undefined): Route[] {
  return service[kind].map(({ host, port }) => ({
    host,
    port,
    protocol: kind === 'tcp' ? 'tls' : kind,
    alpn: ALPN[kind],
    name: serverNameOf(host) ?? service.name,
    id: service.id,
    service,
    path: kind === 'https' ? allowedGet(service, callerId) : undefined,
    isExplicit: false,
  }));
}

/** The routes to a URL or `host:port`. If mesh.yaml knows the name or the address, it says who must answer. */
export function endpointRoutes(
  endpoint: Endpoint,
  topology: Topology | undefined,
  callerId: string | undefined,
): Route[] {
  const { host, port, scheme } = endpoint;
  const known = topology ? meshRoutesTo(endpoint, topology, callerId) : [];
  if (scheme === undefined) {
    return known.length > 0
      ? known
      : [{ host, port, protocol: 'tls', alpn: EVERY_ALPN, name: host, isExplicit: false }];
  }

  const [protocol, alpn] = SCHEMES.get(scheme) ?? [];
  if (!protocol || !alpn) {
    const fix = `Use one of: ${[...SCHEMES.keys()].map((each) => `${each}://`).join(', ')}`;
    throw new HandfastError('INVALID_ARGUMENT', `${shownTarget(scheme)}:// cannot be examined`, fix);
  }
  if (known.length === 0 && !endpoint.hasPort && (protocol === 'tcp' || protocol === 'tls'))
    throw new HandfastError(
      'INVALID_ARGUMENT',
      `${scheme}://${host} needs a port`,
      `Write ${scheme}://${host}:<port>.`,
    );
  const asked = { protocol, alpn, path: pathOf(endpoint, protocol), isExplicit: true };
  return known.length > 0 ? known.map((route) => ({ ...route, ...asked })) : [{ host, port, name: host, ...asked }];
}

/** A port that faces browsers, and is verified by its name. */
export function publicRoutes(service: Service): Route[] {
  const alpn = ['http/1.1'];
  return service.public.map(({ host, port }) => ({ host, port, protocol: 'tls', alpn, name: host, isExplicit: false }));
}

/** Whether some rule lets the caller use the kind of port that this route leads to. */
export function hasRuleFor({ service, protocol }: Route, callerId: string): boolean {
  const port = protocol === 'tls' ? 'tcp' : protocol;
  return service?.allow.get(callerId)?.some((rule) => (rule.protocol ?? port) === port) ?? false;
}

export function meshRoutesTo(endpoint: Endpoint, { services }: Topology, callerId: string | undefined): Route[] {
  const named = endpoint.hasPort ? undefined : services.get(endpoint.host);
  const kind = MESH_PORTS.find((each) => each === (endpoint.scheme === 'tls' ? 'tcp' : endpoint.scheme));
  if (named && kind && named[kind].length > 0) return serviceRoutes(named, kind, callerId);
  if (named) {
    const problem = `"${named.name}" has no ${endpoint.scheme} port in mesh.yaml`;
    throw new HandfastError('INVALID_ARGUMENT', problem, `To try the ports that it has, give its name alone.`);
  }
  return [...services.values()]
    .flatMap((service) => MESH_PORTS.flatMap((each) => serviceRoutes(service, each, callerId)))
    .filter((route) => isSameAddress(route, endpoint))
    .slice(0, 1)
    .map((route) => ({ ...route, host: endpoint.host }));
}

function isSameAddress(one: Address, other: Address): boolean {
  const plain = (host: string) => (host === 'localhost' ? '127.0.0.1' : host);
  return one.port === other.port && plain(one.host) === plain(other.host);
}

/** A path is never made up, so only a rule without a pattern gives one. */
function allowedGet({ allow }: Service, callerId = ''): string | undefined {
  const rule = allow.get(callerId)?.find(({ text }) => text.startsWith('GET /') && !text.includes('*'));
  return rule?.text.slice('GET '.length);
}

function pathOf({ path }: Endpoint, protocol: Route['protocol']): string | undefined {
  if (protocol === 'tcp' || protocol === 'tls') return undefined;
  const { pathname, search } = new URL(`http://host${path}`);
  if (protocol !== 'grpc') return pathname + search;
  if (/^\/[\w.-]{0,127}$/.test(pathname)) return pathname.slice(1);
  const fix = 'Write grpc://host:port, or grpc://host:port/package.Service.';
  throw new HandfastError('INVALID_ARGUMENT', `${shownTarget(pathname)} is not the name of a gRPC service`, fix);
}
