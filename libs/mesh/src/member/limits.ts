import { HandfastError, MAX_TIMER_MS, printable } from '@handfast/base';
import { suggest } from '@handfast/topology';

/** Times are in milliseconds. */
export interface Limits {
  /** To open a TCP connection. */
  readonly connectMs: number;
  /** For the whole TLS handshake, as client and as server. */
  readonly handshakeMs: number;
  /** For a unary call with no deadline, for the headers of a `fetch` with no timeout, and for a request to arrive. */
  readonly callMs: number;
  /** A server closes a connection that has had no call for this long. A client does so in half the time. */
  readonly idleMs: number;
  /** An HTTP body may stand still, and a gRPC reply may lie unread, for this long. */
  readonly bodyIdleMs: number;
  /** A raw TCP connection may carry no byte for this long. */
  readonly tcpIdleMs: number;
  /** How long `close` waits for open calls before it cuts them. */
  readonly drainMs: number;
  /** One gRPC message, sent or received. */
  readonly messageBytes: number;
  /** The headers of one HTTP request or response. */
  readonly headerBytes: number;
  /** Inbound connections on each port. */
  readonly connections: number;
  /** Inbound connections from one SPIFFE ID on each port. */
  readonly connectionsPerPeer: number;
  /** Outbound HTTPS connections to one replica. Each carries one call at a time, and more calls wait their turn. */
  readonly connectionsPerReplica: number;
  /** Unfinished inbound handshakes on each port. One more drops the oldest. */
  readonly handshakes: number;
}

const DEFAULTS: Limits = {
  connectMs: 3000,
  handshakeMs: 5000,
  callMs: 15_000,
  idleMs: 60_000,
  bodyIdleMs: 120_000,
  tcpIdleMs: 3_600_000,
  drainMs: 10_000,
  messageBytes: 4 * 1024 * 1024,
  headerBytes: 16 * 1024,
  connections: 10_000,
  connectionsPerPeer: 2000,
  connectionsPerReplica: 256,
  handshakes: 1000,
};

export function limitsFrom(overrides: Partial<Limits> = {}): Limits {
  const given = Object.entries<number | undefined>(overrides).filter(([, value]) => value !== undefined);
  for (const [name, value = 0] of given) {
    if (!Object.hasOwn(DEFAULTS, name)) {
      throw new HandfastError(
        'INVALID_ARGUMENT',
        `There is no limit "${printable(name)}"`,
        suggest(name, Object.keys(DEFAULTS)),
      );
    }
    if (!Number.isInteger(value) || value < 1 || value > MAX_TIMER_MS) {
      const problem = `The limit ${name} is ${printable(String(value))}`;
      throw new HandfastError('INVALID_ARGUMENT', problem, `Give a whole number from 1 to ${MAX_TIMER_MS}.`);
    }
  }
  return { ...DEFAULTS, ...Object.fromEntries(given) };
}
