import { existsSync } from 'node:fs';
import type { LookupFunction } from 'node:net';
import { join } from 'node:path';
import { HandfastError, printable } from '@handfast/base';
import { trustDomainOf } from '@handfast/identity';
import { isServiceName, loadTopology, locate, parseAddress, type Service, serviceNamed } from '@handfast/topology';
import { type Paths, readFiles } from '../connection/client-files.ts';
import { type Client, createClient } from '../connection/client.ts';
import { impersonate, type Site } from '../connection/service-client.ts';
import { nearExpiry } from '../connection/standing.ts';
import type { Route } from '../connection/visit.ts';
import { type Endpoint, parseEndpoint, shownTarget } from '../endpoint.ts';
import { asWarning, type Finding } from '../finding.ts';
import { endpointRoutes, MESH_PORTS, publicRoutes, serviceRoutes } from './routes.ts';

export interface DoctorOptions extends Paths {
  /** Call with the identity of this service of mesh.yaml, in place of `cert` and `key`. */
  readonly as?: string | undefined;
  /** The SPIFFE ID that the server must have, in place of its host name. */
  readonly expect?: string | undefined;
  /** The name to ask for and to verify. Default: the target's host. */
  readonly servername?: string | undefined;
  /** The protocols to offer. Default: those that suit the target. */
  readonly alpn?: readonly string[] | undefined;
  /** In milliseconds, for the lookup and again for each address. Default: 5000. */
  readonly timeout?: number | undefined;
  /** The path of mesh.yaml. Default: `HANDFAST_CONFIG`, or `./mesh.yaml`. */
  readonly config?: string | undefined;
  /** The folder of identities. Default: `HANDFAST_CERTS`, or `certs/` beside mesh.yaml. */
  readonly certs?: string | undefined;
  /** Default: `dns.lookup`. */
  readonly lookup?: LookupFunction | undefined;
}

export interface Plan {
  /** Empty if the client's files leave nothing to connect with. */
  readonly calls: readonly { readonly route: Route; readonly client: Client }[];
  /** What is wrong before any connection is made. */
  readonly findings: readonly Finding[];
}

/** Turns what the user typed into the connections to make. It reads files, and sends nothing. */
export async function planFor(target: string, options: DoctorOptions): Promise<Plan> {
  const overrides = overridesIn(options);
  const isService = targetsService(target);
  const endpoint = isService ? undefined : endpointIn(target);
  const { config, certs } = locate(options);
  const site = isService || options.as !== undefined ? { topology: loadTopology(config), certs } : undefined;
  const service = site && isService ? serviceNamed(site.topology, target) : undefined;
  const plan = (routes: Route[], client: Client | undefined, findings: readonly Finding[]): Plan => ({
    calls: client ? routes.map((route) => ({ route: { ...route, ...overrides }, client })) : [],
    findings,
  });

  if (service && MESH_PORTS.every((kind) => service[kind].length === 0))
    return plan(publicRoutes(service), publicClient(service, certs, options), []);

  const { client, findings } = await clientFor(options, site, service);
  const callerId = client?.own?.id;
  const routes = endpoint
    ? endpointRoutes(endpoint, site?.topology, callerId)
    : MESH_PORTS.flatMap((kind) => (service ? serviceRoutes(service, kind, callerId) : []));
  return plan(routes, client, findings);
}

/** A single word is a service, so that a misspelt one gets a suggestion and is not sent to DNS. */
export function targetsService(target: string): boolean {
  return isServiceName(target) && target !== 'localhost' && !/^\d+$/.test(target);
}

async function clientFor(options: DoctorOptions, site: Site | undefined, service: Service | undefined) {
  if (site && options.as !== undefined) {
    const caller = serviceNamed(site.topology, options.as);
    const files = readFiles(options);
    return impersonate(site, caller, files.trust.bundle && files.trust);
  }
  const ca = options.ca ?? (site && service && join(site.certs, service.name, 'ca.crt'));
  const { trust, own } = readFiles({ ...options, ca });
  const client = createClient({ ...trust, deny: site?.topology.deny ?? trust.deny }, own, site ? 'TLSv1.3' : 'TLSv1.2');
  if (!own) return { client, findings: [] };
  // A flaw becomes an error only if the server minds it.
  const flaws = own.flaws.filter(({ inferred }) => !inferred).map(asWarning);
  const holder = { path: own.chain, whose: own.name, side: 'client', renew: 'Renew it.' } as const;
  return { client, findings: [...flaws, ...nearExpiry(holder, Date.now())] };
}

function publicClient({ name, public: addresses }: Service, certs: string, options: DoctorOptions): Client {
  if (addresses.length === 0) {
    const fix = `To test its own calls, run: handfast doctor <service> --as ${name}`;
    throw new HandfastError('INVALID_ARGUMENT', `"${name}" listens on no port, so it cannot be called`, fix);
  }
  const developmentRoot = join(certs, `${name}.public`, 'ca.crt');
  const ca = options.ca ?? (existsSync(developmentRoot) ? developmentRoot : undefined);
  const { trust, own } = readFiles({ ...options, ca });
  return createClient(trust, own, 'TLSv1.2');
}

function endpointIn(target: string): Endpoint {
  const endpoint = parseEndpoint(/^\d+$/.test(target) ? `127.0.0.1:${target}` : target);
  if (endpoint)
    return endpoint.scheme === undefined && endpoint.path !== '' ? { ...endpoint, scheme: 'https' } : endpoint;
  const fix = 'Give a service of mesh.yaml, host:port, or a URL such as https://localhost:8443/.';
  throw new HandfastError('INVALID_ARGUMENT', `"${shownTarget(target)}" is not a target`, fix);
}

function overridesIn({ as, cert, expect, servername, alpn }: DoctorOptions): Partial<Route> {
  const refuse = (problem: string, fix: string) => new HandfastError('INVALID_ARGUMENT', problem, fix);
  if (as !== undefined && cert !== undefined) throw refuse('Two identities were given', 'Use either --as or --cert.');
  if (expect !== undefined && trustDomainOf(expect) === undefined)
    throw refuse(
      `"${printable(expect)}" is not a SPIFFE ID`,
      'Write it like this: spiffe://shop.internal/ns/shop/sa/orders',
    );
  const name = servername === undefined ? undefined : parseAddress(`${servername}:1`)?.host;
  if (servername !== undefined && name === undefined)
    throw refuse(`"${printable(servername)}" is not a host name`, 'Write it without a scheme or a port.');
  if (alpn?.some((each) => !/^[\x21-\x7e]{1,255}$/.test(each)))
    throw refuse('An ALPN name is empty, too long or not ASCII', 'Write names such as h2 or http/1.1.');
  return { ...(expect && { id: expect }), ...(name && { name }), ...(alpn && { alpn }) };
}
