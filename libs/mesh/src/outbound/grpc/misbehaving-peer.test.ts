import { once } from 'node:events';
import { connect } from 'node:http2';
import { callOver, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { afterTest, everythingFrom, rawClient, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { promiseClient } from '../../index.ts';
import { frame } from '../../wire/grpc/frames.ts';
import { ALPN } from '../../wire/verdict.ts';

async function start(handlers = {}, limits = {}) {
  const t = await testMesh({ api: { grpc: 1, allow: { web: ['*'] } }, web: {}, other: {} });
  await (await t.join('api', { limits })).serveGrpc(Echo.service, { ...echoHandlers, ...handlers });
  const [port] = t.ports('api', 'grpc');
  const sessionAs = (name, options) => {
    const session = connect(`https://localhost:${port}`, { ...tlsFilesOf(t, name), ...options }).on('error', () => {});
    afterTest(() => session.destroy());
    return (path) =>
      session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' }).on('error', () => {});
  };
  return { t, port, sessionAs };
}

const statusOf = async (stream) => (await once(stream, 'response'))[0]['grpc-status'];

test('a stream that is reset before the server has seen it does no harm', async () => {
  const { t, port } = await start();
  const h2 = (type, flags, stream, payload) =>
    Buffer.concat([Buffer.of(0, 0, payload.length, type, flags, 0, 0, 0, stream), payload]);
  const headers = Buffer.concat([
    Buffer.of(0x83, 0x87, 0x04, 4),
    Buffer.from('/a/b'),
    Buffer.of(0x01, 3),
    Buffer.from('api'),
  ]);
  const socket = rawClient(port, { ...tlsFilesOf(t, 'other'), ALPNProtocols: ALPN.grpc });
  const preface = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
  socket.end(
    Buffer.concat([preface, h2(4, 0, 0, Buffer.alloc(0)), h2(1, 4, 1, headers), h2(3, 0, 1, Buffer.of(0, 0, 0, 8))]),
  );
  await everythingFrom(socket);
  expect(await callOver.grpc(await t.join('web'), 'api')).toBe('web');
});

test('a peer with no rule can hold neither a denied stream, a large health check, nor many watches', async () => {
  const { sessionAs } = await start();
  const request = sessionAs('other');
  const denied = request('/testing.v1.Echo/Talk');
  expect(await statusOf(denied)).toBe('7');
  await until(() => denied.resume().closed);

  const large = request('/grpc.health.v1.Health/Check');
  large.write(frame(Buffer.alloc(100_000)).subarray(0, 5000));
  expect(await statusOf(large)).toBe('8');
  await until(() => large.resume().closed);

  const watches = Array.from({ length: 110 }, () =>
    request('/grpc.health.v1.Health/Watch').end(frame(Buffer.alloc(0))),
  );
  expect((await Promise.all(watches.map(statusOf))).filter((code) => code === '8').length).toBeGreaterThanOrEqual(10);
});

test('a peer that never reads its reply is let go', async () => {
  let cancelled;
  const { sessionAs } = await start(
    { Spell: (call) => (cancelled = once(call, 'cancelled')) && call.write({ text: 'unread' }) },
    { bodyIdleMs: 100 },
  );
  const stream = sessionAs('web', { settings: { initialWindowSize: 0 } })('/testing.v1.Echo/Spell').end(
    frame(Buffer.alloc(0)),
  );
  await until(() => stream.closed);
  await expect(cancelled).resolves.toEqual(['cancelled']);
});

test('a handler whose error has no message still ends its call', async () => {
  const { t } = await start({
    Say: (_call, callback) => setImmediate(() => callback({ code: 5, message: undefined })),
  });
  await expect(promiseClient((await t.join('web')).grpcClient('api', Echo)).Say({})).rejects.toMatchObject({ code: 5 });
});
