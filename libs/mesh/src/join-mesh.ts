import type { Server } from 'node:http';
import { startAdmin } from './admin/admin-server.ts';
import { detached } from './call/request-scope.ts';
import { Clients } from './clients.ts';
import { drainDeadline } from './connection/drain-deadline.ts';
import { createMember, factsOf, type MeshOptions } from './member/member.ts';
import { Readiness } from './member/readiness.ts';
import { stopOnSigterm } from './member/sigterm.ts';
import type { Mesh } from './mesh.ts';
import { Servers } from './servers.ts';

/** Joins the mesh as a service of mesh.yaml. Resolves once it holds a valid identity, and rejects with the cause if not. */
export function joinMesh(service: string, options: MeshOptions = {}): Promise<Mesh> {
  return detached(() => join(service, options));
}

async function join(name: string, options: MeshOptions): Promise<Mesh> {
  const member = await createMember(name, options);
  const { log, limits } = member;
  const readiness = new Readiness(member);
  const clients = new Clients(member);
  let admin: Server | undefined;
  try {
    const fault = member.ownFault();
    if (fault) throw fault;
    await clients.prepare();
    if (member.service.admin[member.replica]) admin = await startAdmin(member, readiness);
  } catch (error) {
    readiness.enter('draining');
    member.leave();
    throw error;
  }
  log.info(factsOf(member.identity), 'Joined the mesh');

  const servers = new Servers(member, readiness);
  let draining: Promise<void> | undefined;
  let closing: Promise<void> | undefined;

  function drain(): Promise<void> {
    if (!draining) log.info({}, 'Draining');
    // Once the calls are done, the admin port alone is no reason to stay alive.
    return (draining ??= servers.drain(drainDeadline(limits.drainMs)).then(() => void admin?.unref()));
  }

  /** Inbound first, since its calls may make outbound ones. The admin port answers to the last. */
  async function leave(): Promise<void> {
    const deadline = drainDeadline(limits.drainMs);
    await drain();
    await clients.close(deadline);
    member.leave();
    await new Promise((resolve) => (admin ? admin.close(resolve).closeAllConnections() : resolve(undefined)));
    stopListening();
    log.info({}, 'Left the mesh');
  }

  const close = () => (closing ??= detached(leave));
  const stopListening = stopOnSigterm({ drain, close });

  return {
    log,
    serveGrpc: (service, handlers, serveOptions) => servers.serveGrpc(service, handlers, serveOptions),
    grpcClient: (service, Class, clientOptions) => clients.grpcClient(service, Class, clientOptions),
    serveHttps: (listener) => servers.serveHttps(listener),
    fetch: (service, path, init) => clients.fetch(service, path, init),
    serveTcp: (handler) => servers.serveTcp(handler),
    connect: (service) => clients.connect(service),
    close,
  };
}
