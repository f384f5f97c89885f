import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { codeOf, HandfastError } from '@handfast/base';
import { inScope, type RequestScope } from '../../call/request-scope.ts';
import { resultOfHttp } from '../../call/result.ts';
import { markCaller } from '../../connection/caller.ts';
import type { Connection } from '../../connection/connection.ts';
import type { Member } from '../../member/member.ts';
import { RECEIPT } from '../../wire/https/headers.ts';
import type { Receiver } from '../listener.ts';
import { type Permit, permit, recorded } from '../policy.ts';
import { answer, lastAnswer, refusalStatus } from './answers.ts';
import type { Application } from './application.ts';
import { ServedConnection } from './connection.ts';
import { handle } from './handler.ts';
import { actionOf } from './request-action.ts';
import { scopeOf, tieTo } from './request-scope.ts';
import { drop, upgrade } from './upgrade.ts';

/** An HTTP/1.1 server that never listens. It is handed each connection after the gate. */
export function httpsReceiver(
  member: Pick<Member, 'ledger' | 'limits' | 'log' | 'metrics' | 'rates' | 'refusals' | 'service' | 'topology'>,
  application: Application,
): Receiver {
  const connections = new WeakMap<Duplex, ServedConnection>();
  // ServedConnection keeps the time. Node would close an idle connection in silence.
  const server = createServer({
    maxHeaderSize: member.limits.headerBytes,
    keepAliveTimeout: 0,
    headersTimeout: 0,
    requestTimeout: 0,
    insecureHTTPParser: false,
    // actionOf checks it, and says why.
    requireHostHeader: false,
  });

  function onRequest(request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): void {
    const served = connections.get(request.socket);
    const open = served?.begin(request, response);
    if (!served || !open) return;
    const action = actionOf(request, member.service);
    const scope = scopeOf(request, served.connection, action);

    inScope(scope, () => {
      const permitted =
        action instanceof HandfastError
          ? recorded(member, served.connection, action)
          : permit(member, served.connection, action, { scope, isStream: false });
      if (permitted instanceof HandfastError) {
        response.on('close', () => served.end(open));
        return answer(response, permitted === action ? 400 : refusalStatus(permitted), permitted);
      }

      served.allowed(open, permitted.action);
      markCaller(request, served.connection.peer, member.topology);
      response.on('close', () => {
        served.end(open);
        settle(permitted, scope, response);
      });
      tieTo(scope, request, response);
      const isReceipt = expectsContinue && takeReceipt(request);
      const checks = expectsContinue && !isReceipt && application.has('checkContinue');
      if (expectsContinue && !checks) response.writeContinue();
      handle(member, application.listeners(checks ? 'checkContinue' : 'request'), request, response);
    });
  }

  server.on('request', (request, response) => onRequest(request, response, false));
  server.on('checkContinue', (request, response) => onRequest(request, response, true));
  // Node takes a request for an upgrade as an ordinary one for as long as nobody listens for upgrades.
  const onUpgrade = (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    // For a request with a body, Node 26 passes a stream of its own in place of the socket.
    socket.on('error', () => {});
    const served = connections.get(request.socket);
    if (served?.beginUpgrade()) upgrade(member, served, application.listeners('upgrade'), [request, socket, head]);
    else drop(request, socket);
  };
  application.watchUpgrades((areTaken) => {
    server.off('upgrade', onUpgrade);
    if (areTaken) server.on('upgrade', onUpgrade);
  });
  server.on('clientError', (error, socket) => {
    const served = connections.get(socket);
    // The parser objects to each further piece of a request that has been refused.
    if (served?.isClosing && codeOf(error).startsWith('HPE_') && !socket.readableEnded) return;
    if (served && codeOf(error).startsWith('HPE_') && codeOf(error) !== 'HPE_INVALID_EOF_STATE') {
      const [status, fault] = parseFault(codeOf(error), served.connection, member);
      recorded(member, served.connection, fault);
      if (served.isIdle && socket.writable) return served.closeWith(lastAnswer(status, fault));
    }
    socket.destroy();
  });

  return (connection) => () => {
    const served = new ServedConnection(member, connection);
    connections.set(connection.socket, served);
    markCaller(connection.socket, connection.peer, member.topology);
    server.emit('connection', connection.socket);
    application.connections.add(served);
    connection.socket.once('close', () => application.connections.delete(served));
    member.ledger.add(connection, served);
  };
}

function settle(permitted: Permit, scope: RequestScope, response: ServerResponse): void {
  inScope(scope, () =>
    response.writableFinished
      ? permitted.settle(resultOfHttp(response.statusCode), response.statusCode)
      : permitted.settle('aborted'),
  );
  if (response.writableEnded) scope.finish();
  else scope.cancel();
}

/** Whether the request's `Expect` is the agent's, which is then removed. */
function takeReceipt({ headers, rawHeaders }: IncomingMessage): boolean {
  if (headers.expect !== RECEIPT) return false;
  delete headers.expect;
  const at = rawHeaders.findIndex((name, index) => index % 2 === 0 && name.toLowerCase() === 'expect');
  rawHeaders.splice(at, 2);
  return true;
}

function parseFault(reason: string, { peer }: Connection, { limits }: Pick<Member, 'limits'>): [number, HandfastError] {
  if (reason === 'HPE_HEADER_OVERFLOW') {
    return [
      431,
      new HandfastError(
        'HEADERS_TOO_LARGE',
        `${peer.id} sent more than ${limits.headerBytes} bytes of headers`,
        'Send fewer, or raise limits.headerBytes.',
      ),
    ];
  }
  return [
    400,
    new HandfastError(
      'PROTOCOL_ERROR',
      `${peer.id} sent something that is not HTTP/1.1 (${reason})`,
      'Check that its ports are not mixed up.',
    ),
  ];
}
