// The least that a unary call can cost in Node: the same bytes on the wire, with no metadata, deadline or status object.
import { once } from 'node:events';
import { connect, createSecureServer, type Http2Stream } from 'node:http2';
import { type Contender, filesOf, TEXT } from './contender.ts';
import { Echo } from './echo-service.ts';

const { path, requestSerialize, requestDeserialize, responseSerialize, responseDeserialize } = Echo.service.Say;
const GRPC = 'application/grpc';

export const bare: Contender = {
  serve(port) {
    const server = createSecureServer({ ...filesOf('api'), requestCert: true }).on('stream', (stream) =>
      onMessage(stream, (bytes) => {
        stream.respond({ 'content-type': GRPC }, { waitForTrailers: true });
        stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
        stream.end(frame(responseSerialize(requestDeserialize(bytes))));
      }),
    );
    return once(server.listen(port, '127.0.0.1'), 'listening');
  },
  connect(port) {
    const session = connect(`https://127.0.0.1:${port}`, filesOf('web'));
    return (done) => {
      const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': GRPC, te: 'trailers' });
      onMessage(stream.on('error', done), (bytes) => done(null, responseDeserialize(bytes).text));
      stream.end(frame(requestSerialize({ text: TEXT })));
    };
  },
};

function onMessage(stream: Http2Stream, use: (bytes: Buffer) => void): void {
  const chunks: Buffer[] = [];
  stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('end', () => use(Buffer.concat(chunks).subarray(5)));
}

function frame(message: Buffer): Buffer {
  const framed = Buffer.allocUnsafe(5 + message.length);
  framed.writeUIntBE(message.length, 0, 5);
  message.copy(framed, 5);
  return framed;
}
