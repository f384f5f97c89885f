import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { HandfastError, printable } from '@handfast/base';
import { inScope, REQUEST_ID, RequestScope } from '../../call/request-scope.ts';
import { CallSpan } from '../../call/tracing.ts';
import { markCaller } from '../../connection/caller.ts';
import type { Member } from '../../member/member.ts';
import { permit, recorded } from '../policy.ts';
import { lastAnswer, refusalStatus } from './answers.ts';
import type { AnyListener } from './application.ts';
import type { ServedConnection } from './connection.ts';
import { actionOf } from './request-action.ts';

/** Lets a WebSocket through the policy, as a `GET` of its path that lasts as long as its connection. */
export function upgrade(
  member: Pick<Member, 'log' | 'metrics' | 'rates' | 'refusals' | 'service' | 'topology'>,
  served: ServedConnection,
  listeners: readonly AnyListener[],
  event: [request: IncomingMessage, socket: Duplex, head: Buffer],
): void {
  const [request, socket] = event;
  const { connection } = served;
  const refuse = (status: number, fault: HandfastError) => {
    served.closeWith(lastAnswer(status, fault));
    drop(request, socket);
  };
  const action = upgradeFault(request) ?? actionOf(request, member.service);
  if (action instanceof HandfastError) return refuse(400, recorded(member, connection, action));

  const span = CallSpan.inbound(action, () => request.headers);
  const scope = new RequestScope(request.headers[REQUEST_ID], { deadline: Infinity, kind: 'firm', span });
  // What a listener starts belongs to the WebSocket, and shares only the ID.
  scope.finish();
  inScope(scope, () => {
    const permitted = permit(member, connection, action, { scope, isStream: true });
    if (permitted instanceof HandfastError) return refuse(refusalStatus(permitted), permitted);

    served.upgraded(action);
    markCaller(request, connection.peer, member.topology);
    connection.socket.once('close', (hadError) => inScope(scope, () => permitted.settle(hadError ? 'error' : 'ok')));
    const fail = (err: unknown) => {
      member.log.error({ err }, 'An upgrade listener failed');
      socket.destroy();
    };
    try {
      for (const listener of listeners) Promise.resolve(listener(...event)).catch(fail);
    } catch (error) {
      fail(error);
    }
  });
}

/** Reads on, since a connection that closes with unread bytes is reset, and its last answer may be lost. */
export function drop(request: IncomingMessage, socket: Duplex): void {
  request.resume();
  socket.resume();
}

/** Another protocol, such as h2c, would carry further requests that the policy never sees. */
function upgradeFault({ method, headers }: IncomingMessage): HandfastError | undefined {
  const { upgrade: protocol = '', 'content-length': length = '0', 'transfer-encoding': coding } = headers;
  const isWebSocket = protocol.toLowerCase() === 'websocket';
  if (isWebSocket && method === 'GET' && Number(length) === 0 && coding === undefined) return undefined;
  const problem = isWebSocket
    ? 'A WebSocket has to start as a GET without a body'
    : `The request asks for an upgrade to "${printable(protocol)}"`;
  return new HandfastError('UPGRADE_REFUSED', problem, "Use a WebSocket, or the service's grpc or tcp port.");
}
