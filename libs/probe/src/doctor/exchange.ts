import { type IncomingHttpHeaders, request } from 'node:http';
import { connect } from 'node:http2';
import { describeAddress } from '@handfast/topology';
import type { Ending } from '../connection/ending.ts';
import type { Visit } from '../connection/visit.ts';

export interface Answer {
  readonly status: number;
  /** With the trailers, if the body was read. */
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

const USER_AGENT = 'handfast-doctor';
const MAX_BODY_BYTES = 1024;

/** A GET over HTTP/1.1. It waits for the headers only, and follows no redirect. */
export function getOverHttp1(visit: Visit, path: string): Promise<Answer | Ending> {
  const { link } = visit;
  return link.until<Answer>((give) => {
    const headers = { host: authorityOf(visit), 'user-agent': USER_AGENT, connection: 'close' };
    request({ path, headers, createConnection: () => link.socket })
      .on('socket', (socket) => socket.resume())
      .on('error', (error) => link.fail(error))
      .on('response', (response) => {
        response.on('error', () => {});
        give({ status: response.statusCode ?? 0, headers: response.headers, body: Buffer.alloc(0) });
      })
      .end();
  });
}

/** A GET over HTTP/2, or with `message`, a gRPC call, which is read to its end. */
export function askOverHttp2(visit: Visit, path: string, message?: Buffer): Promise<Answer | Ending> {
  const { link } = visit;
  const fail = (error: unknown) => link.fail(error);
  return link.until<Answer>((give) => {
    // A refusal can close the socket before this turn, and the link has then recorded why.
    if (link.socket.destroyed) return;
    const session = connect(`https://${authorityOf(visit)}`, {
      createConnection: () => link.socket,
      settings: { enablePush: false },
    });
    const grpc = message && { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
    const stream = session.on('error', fail).request({ ':path': path, 'user-agent': USER_AGENT, ...grpc });
    let [status, headers, body] = [0, {}, Buffer.alloc(0)];
    const finish = () => status > 0 && give({ status, headers, body });

    stream.on('response', (received) => {
      [status, headers] = [received[':status'] ?? 0, received];
      if (!message || !isGrpc(received)) finish();
    });
    stream.on('data', (chunk: Buffer) => (body = Buffer.concat([body, chunk]).subarray(0, MAX_BODY_BYTES)));
    stream.on('trailers', (trailers: object) => (headers = { ...headers, ...trailers }));
    stream.on('end', finish).on('error', fail).end(message);
  });
}

export function isGrpc(headers: IncomingHttpHeaders): boolean {
  return headers['content-type']?.startsWith('application/grpc') ?? false;
}

function authorityOf({ route: { name, port, protocol } }: Visit): string {
  return describeAddress({ host: name, port }).replace(protocol === 'http' ? /:80$/ : /:443$/, '');
}
