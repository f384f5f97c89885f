import { once } from 'node:events';
import { connect, createSecureServer } from 'node:http2';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { afterTest, listen, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { stockClient, stockServer } from '../../fixtures/stock-grpc.ts';
import { frame } from './frames.ts';

const SERVICES = { api: { grpc: 1, allow: { web: ['*'] } }, web: {} };
const MIB = 1024 * 1024;

/** `session` is the peer's. `open` starts a stream that nobody reads, and gives the function that ends it. */
async function expectNarrowing(session, open) {
  const windowIs = (isRight) => until(() => isRight(session.remoteSettings.initialWindowSize));
  await windowIs((bytes) => bytes > 4 * MIB);
  const ends = [];
  for (const streams of [1, 16, 64, 200]) {
    while (ends.length < streams) ends.push(open());
    await windowIs((bytes) => bytes <= MIB && bytes * streams <= 16 * MIB);
  }
  expect(session.remoteSettings.initialWindowSize).toBe(65_535);
  for (const end of ends) end();
  await windowIs((bytes) => bytes >= MIB);
}

test('a server makes room for a large message, and offers less to each stream as more are open', async () => {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveGrpc(Echo.service, { Say() {}, Talk() {} });
  const session = connect(`https://127.0.0.1:${t.ports('api', 'grpc')[0]}`, tlsFilesOf(t, 'web'));
  afterTest(() => session.destroy());
  await once(session, 'remoteSettings');
  expect(session.remoteSettings.initialWindowSize).toBe(MIB);
  const start = ({ path }) =>
    session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' }).on('error', () => {});
  start(Echo.service.Say).end(frame(Echo.service.Say.requestSerialize({ text: 'x'.repeat(2 * MIB) })));
  await expectNarrowing(session, () => {
    const stream = start(Echo.service.Talk);
    for (let count = 0; count < 3; count++) stream.write(frame(Buffer.alloc(0)));
    return () => stream.close();
  });
});

test('so does a client', async () => {
  const t = await testMesh(SERVICES);
  const server = createSecureServer(tlsFilesOf(t, 'api')).on('stream', (stream) => stream.on('error', () => {}));
  await listen(server, t.ports('api', 'grpc')[0]);
  const client = (await t.join('web')).grpcClient('api', Echo);
  client.waitForReady(Infinity, () => {});
  const [session] = await once(server, 'session');
  await expectNarrowing(session, () => {
    const call = client.Talk().on('error', () => {});
    return () => call.cancel();
  });
});

test.each(['client', 'server'])(
  'streams of a stock %s lose nothing when the window narrows under them',
  async (stock) => {
    const t = await testMesh(SERVICES);
    if (stock === 'server')
      await stockServer(t, { Talk: (call) => call.pipe(call) }, { 'grpc-node.max_session_memory': 1000 });
    else await (await t.join('api')).serveGrpc(Echo.service, echoHandlers);
    const client = stock === 'client' ? stockClient(t) : (await t.join('web')).grpcClient('api', Echo);
    const calls = [];
    for (let count = 0; count < 70; count++) {
      const bytes = count % 10 === 0 ? 2 * MIB : 1;
      const call = client.Talk();
      await new Promise((resolve) => call.write({ text: 'x'.repeat(bytes) }, resolve));
      calls.push([call.end(), bytes]);
    }
    for (const [call, bytes] of calls) expect((await call.toArray())[0].text).toHaveLength(bytes);
  },
);
