import type { TLSSocket } from 'node:tls';
import { HandfastError } from '@handfast/identity';
import { markCaller } from '../caller.ts';
import type { Receiver } from '../listener.ts';
import type { Member } from '../member.ts';
import { isAllowed, permit, refuse } from '../policy.ts';
import { tcpConduct } from './tcp-conduct.ts';

export type TcpHandler = (socket: TLSSocket) => unknown;

export function tcpReceiver(member: Member, handler: TcpHandler): Receiver {
  return (connection, welcome) => {
    const { socket, peer } = connection;
    const permitted = permit(member, connection, { protocol: 'tcp' });
    if (permitted instanceof HandfastError) return permitted;

    welcome();
    markCaller(socket, peer, member.topology);
    socket.once('close', (hadError) => permitted.settle(hadError ? 'error' : 'ok'));
    const conduct = tcpConduct(member, connection);
    member.connections.add(connection, {
      ...conduct,
      review() {
        if (!isAllowed(member, connection, permitted.action)) conduct.cut(refuse(member, connection, permitted.action));
      },
    });
    if (socket.destroyed) return undefined;

    (async () => handler(socket))().catch((err: unknown) => {
      // A handler that reads the socket is thrown whatever ended it, which is no fault of the handler's.
      if (!socket.destroyed) member.log.error({ err, peer: peer.id }, 'A TCP handler failed');
      socket.destroy();
    });
    return undefined;
  };
}
