import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants, type Settings } from 'node:http2';
import type { PeerCertificate } from 'node:tls';
import { type HandfastError, runningTime } from '@handfast/base';
import type { Connection } from '../../connection/connection.ts';
import { destroyAfter, LINGER_MS } from '../../connection/linger.ts';
import { socketFault } from '../../connection/socket-fault.ts';
import { isDeadSocket } from '../../wire/grpc/dead-socket.ts';
import { Heartbeat } from '../../wire/grpc/heartbeat.ts';
import { METADATA_BYTES, METADATA_ENTRIES } from '../../wire/grpc/metadata-limit.ts';
import { ResetCount } from '../../wire/grpc/reset-count.ts';
import { CONNECTION_WINDOW_BYTES, StreamWindow, WIDE_BYTES } from '../../wire/grpc/window.ts';
import { Link } from '../link.ts';
import type { LinkKind } from '../pool.ts';
import { PingAllowance } from './ping-allowance.ts';
import { streamHoldOn } from './stream-hold.ts';
import { transportFor } from './write-ahead.ts';

/** Any open call may be reset, so those and the recent resets together stay well below what a server allows. */
const MAX_RESETS = 800;
const MUTE_MS = 3000;
/** Stream IDs end at 2³¹. A link is replaced at three quarters of that. */
const OLD_STREAM_ID = 0.75 * 2 ** 31;

export const GRPC_LINKS: LinkKind<GrpcLink> = {
  isShared: true,
  open: (connection, label) => new GrpcLink(connection, label),
};

/** An HTTP/2 session to one replica. */
export class GrpcLink extends Link {
  readonly session: ClientHttp2Session;
  /** From GOAWAY: the server has started no stream with a higher number, and will not. */
  lastAccepted = Infinity;
  /** The most metadata that the server takes with a call. */
  metadataBytes = METADATA_BYTES;
  readonly window: StreamWindow;
  readonly hold: ((stream: ClientHttp2Stream) => void) | undefined;
  /** Why the session died, if that is known. */
  #fault: HandfastError | undefined;
  #certificate: PeerCertificate | undefined;
  readonly #heartbeat: Heartbeat;
  readonly #resets = new ResetCount();
  /** When the first call was made since anything was read, and whether any has been given up since. */
  #askedAt: number | undefined;
  #hasGivenUp = false;
  readonly #pings = new PingAllowance();

  constructor(connection: Connection, label: string) {
    super(connection, label);
    const transport = transportFor(connection.socket);
    this.session = connect(`https://${connection.address}`, {
      createConnection: () => transport,
      maxSessionMemory: Number.MAX_SAFE_INTEGER,
      maxHeaderListPairs: METADATA_ENTRIES,
      settings: { enablePush: false, maxHeaderListSize: METADATA_BYTES, initialWindowSize: WIDE_BYTES },
    });
    this.session.on('remoteSettings', ({ maxHeaderListSize = Infinity }: Settings) => {
      this.metadataBytes = Math.min(METADATA_BYTES, maxHeaderListSize);
    });
    this.window = new StreamWindow(this.session);
    this.hold = connection.isHandfast ? streamHoldOn(this.session) : undefined;
    const mayPing = (now: number) => connection.isHandfast || this.#pings.spend(now, this.calls > 0);
    this.#heartbeat = new Heartbeat(this.session, connection.socket, mayPing);
    this.session.once(
      'connect',
      () => this.session.destroyed || this.session.setLocalWindowSize(CONNECTION_WINDOW_BYTES),
    );
    this.session.on('goaway', (_code: number, lastStream: number) => {
      this.lastAccepted = Math.min(this.lastAccepted, lastStream);
      this.spend();
    });
    const lose = (error: unknown) => {
      this.#fault ??= socketFault(error, label);
      this.spend();
    };
    connection.socket.prependListener('error', lose);
    this.session.on('error', lose).on('close', () => this.spend());
    // Node 20.19 and 22.13 can leave a session's calls open when a transport that is no socket has closed.
    if (transport !== connection.socket) transport.once('close', () => setImmediate(() => this.session.destroy()));
    connection.socket.once('finish', () => destroyAfter(connection.socket, LINGER_MS));
  }

  get isDead(): boolean {
    return this.#fault !== undefined || this.connection.socket.destroyed || this.session.destroyed;
  }

  /** Whether a stream that was opened now would go nowhere. */
  get isClosing(): boolean {
    return this.session.closed || this.isDead || isDeadSocket(this.connection.socket);
  }

  get loss(): HandfastError {
    return this.#fault ?? socketFault(undefined, this.label);
  }

  get authContext(): { transportSecurityType: string; sslPeerCertificate: PeerCertificate | undefined } {
    this.#certificate ??= this.connection.socket.getPeerCertificate() ?? undefined;
    return { transportSecurityType: 'ssl', sslPeerCertificate: this.#certificate };
  }

  override get hasRoom(): boolean {
    return this.calls + this.#resets.recent < MAX_RESETS;
  }

  countReset(): void {
    this.#resets.add();
    this.#hasGivenUp = true;
  }

  opened(streamId: number | undefined): void {
    this.#askedAt ??= runningTime();
    if (streamId !== undefined && streamId > OLD_STREAM_ID) this.retire();
  }

  cut(reason: HandfastError): void {
    this.#fault ??= reason;
    this.spend();
    this.session.destroy(undefined, constants.NGHTTP2_CANCEL);
    this.connection.socket.destroy();
  }

  tick(now: number): void {
    if (isDeadSocket(this.connection.socket)) return this.cut(this.loss);
    this.window.tick();
    // Another server's pings are saved for when a call depends on them.
    const fault = this.#heartbeat.tick(now, this.label, this.connection.isHandfast || this.calls > 0);
    if (fault) this.cut(fault);
    else this.#replaceIfMute(now);
  }

  override ping(onPong: () => void): boolean {
    return this.#heartbeat.ping(runningTime(), onPong);
  }

  /** The server has sent headers or data. */
  onAnswer(): void {
    this.#pings.forgiven(this.#heartbeat.awaitsPong);
  }

  /** One connection can die while its replica answers on others. Its calls may yet be answered, so it is only retired. */
  #replaceIfMute(now: number): void {
    const heartbeat = this.#heartbeat;
    if (heartbeat.heardAt === now) [this.#askedAt, this.#hasGivenUp] = [undefined, false];
    if (this.isStale || now - (this.#askedAt ?? now) < MUTE_MS) return;
    // With no ping left, a call that was given up is the only sign.
    if (heartbeat.awaitsPong || (!heartbeat.ping(now) && this.#hasGivenUp)) this.retire();
  }

  protected close(): void {
    this.session.close();
    destroyAfter(this.connection.socket, LINGER_MS);
  }
}
