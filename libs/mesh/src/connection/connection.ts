import type { TLSSocket } from 'node:tls';
import type { HandfastError } from '@handfast/base';
import type { Direction, Protocol } from '../telemetry/refusals.ts';
import type { Credentials, Peer } from './peer-gate.ts';

/** A connection that has passed the gate. */
export interface Connection {
  readonly socket: TLSSocket;
  readonly protocol: Protocol;
  readonly direction: Direction;
  readonly address: string;
  readonly peer: Peer;
  /** What we showed in the handshake. A later rotation does not change it. */
  readonly own: Credentials;
  /** Whether the peer is Handfast too. */
  readonly isHandfast: boolean;
}

/** What each protocol does for a connection. */
export interface ConnectionControl {
  /** Moves new calls elsewhere, and closes once the open ones are done. */
  retire(): void;
  /** Ends the open calls with this reason, and closes. */
  cut(reason: HandfastError): void;
  /** Ends whatever the rules no longer allow. */
  review?(): void;
  /** Called at least once a second, for the protocol's own timeouts. `now` is `runningTime`. */
  tick?(now: number): void;
}

/** The time that a cut connection gets to tell its peer why. It is spent before the certificate ends. */
export const CUT_GRACE_MS = 100;

export const endOf = ({ peer, own }: Connection): number => Math.min(peer.notAfter, own.notAfter) - CUT_GRACE_MS;
