import { type ClientHttp2Session, connect, constants } from 'node:http2';
import type { HandfastError } from '@handfast/identity';
import type { Connection } from '../connections.ts';
import { socketFault } from '../handshake-faults.ts';
import { Link } from '../outbound/link.ts';
import type { LinkKind } from '../outbound/pool.ts';
import { destroyAfter, LINGER_MS } from '../stillness.ts';
import { heartbeatOf } from './heartbeat.ts';

const WINDOW_BYTES = 1024 * 1024;

export const GRPC_LINKS: LinkKind<GrpcLink> = {
  protocol: 'grpc',
  isShared: true,
  open: (connection, label) => new GrpcLink(connection, label),
};

/** An HTTP/2 session to one replica. */
export class GrpcLink extends Link {
  readonly session: ClientHttp2Session;
  /** From GOAWAY: the server has started no stream with a higher number, and will not. */
  lastAccepted = Infinity;
  /** Why the session died, if that is known. */
  fault: HandfastError | undefined;
  readonly #heartbeat: (now: number) => void;

  constructor(connection: Connection, label: string) {
    super(connection, label);
    this.session = connect(`https://${connection.address}`, {
      createConnection: () => connection.socket,
      maxSessionMemory: Number.MAX_SAFE_INTEGER,
      settings: { enablePush: false },
    });
    this.#heartbeat = heartbeatOf(this.session, label, (fault) => this.cut(fault));
    this.session.once('connect', () => this.session.destroyed || this.session.setLocalWindowSize(WINDOW_BYTES));
    this.session.on('goaway', (_code: number, lastStream: number) => {
      this.lastAccepted = Math.min(this.lastAccepted, lastStream);
      this.spend();
    });
    const lose = (error: unknown) => {
      this.fault ??= socketFault(error, label);
      this.spend();
    };
    connection.socket.prependListener('error', lose);
    this.session.on('error', lose).on('close', () => this.spend());
    connection.socket.once('finish', () => destroyAfter(connection.socket, LINGER_MS));
  }

  get isDead(): boolean {
    return this.fault !== undefined || this.connection.socket.destroyed || this.session.destroyed;
  }

  cut(reason: HandfastError): void {
    this.fault ??= reason;
    this.spend();
    this.session.destroy(undefined, constants.NGHTTP2_CANCEL);
    this.connection.socket.destroy();
  }

  /** Other gRPC servers punish frequent pings, so only Handfast gets them. */
  tick(now: number): void {
    if (this.connection.isKin) this.#heartbeat(now);
  }

  protected close(): void {
    this.session.close();
    destroyAfter(this.connection.socket, LINGER_MS);
  }
}
