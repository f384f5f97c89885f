import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { status } from '@grpc/grpc-js';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { afterTest, listen, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { stockServer } from '../../fixtures/stock-grpc.ts';
import { promiseClient } from '../../index.ts';

/** A stream that runs through a relay, which can reset the connection towards either end. */
async function start(serve) {
  const t = await testMesh({ api: { grpc: 2, allow: { web: ['*'] } }, web: {} });
  const [port, relayPort] = t.ports('api', 'grpc');
  const ends = {};
  await serve(t, {
    Talk: (call) => ((ends.served ??= call), call.write({})),
    Say: (_call, callback) => callback(null, {}),
  });
  const relay = createServer((client) => {
    const server = connect(port, '127.0.0.1').on('error', () => {});
    afterTest(() => server.destroy());
    client.pipe(server, { end: false }).pipe(client, { end: false });
    Object.assign(ends, { client, server });
  });
  await listen(relay, relayPort);
  await t.update({ api: { grpc: [`127.0.0.1:${relayPort}`], allow: { web: ['*'] } } });
  const client = (await t.join('web')).grpcClient('api', Echo);
  const talk = client.Talk().on('error', () => {});
  await once(talk, 'data');
  return { client, talk, ends };
}

/** Holds back what `send` makes arrive at `from`. The far end answers each piece as it reads it, with a reset behind. */
async function resetBehind(from, to, send) {
  const held = [];
  from
    .unpipe()
    .on('data', (chunk) => held.push(chunk))
    .resume();
  for (let pieces = 1; pieces <= 5; pieces++) {
    send();
    await until(() => held.length >= pieces);
  }
  to.write(Buffer.concat(held));
  to.resetAndDestroy();
}

test('a client whose write meets a reset ends its stream, and makes new calls on a new connection', async () => {
  const { client, talk, ends } = await start(stockServer);
  const others = Array.from({ length: 5 }, () => client.Talk().on('error', () => {}));
  await Promise.all(others.map((call) => once(call, 'data')));
  let result;
  talk.on('data', () => others.pop().write({})).on('status', ({ code }) => (result = code));
  await resetBehind(ends.server, ends.client, () => ends.served.write({}));
  await until(() => expect(result).toBe(status.UNAVAILABLE), 10_000);
  expect(await promiseClient(client).Say({})).toMatchObject({ text: '' });
});

test('a server whose write meets a reset cancels its handler', async () => {
  const { client, ends } = await start(async (t, handlers) => (await t.join('api')).serveGrpc(Echo.service, handlers));
  await resetBehind(ends.client, ends.server, () =>
    client.makeUnaryRequest('/no.Such/Method', Buffer.from, Buffer.from, 'hi', () => {}),
  );
  await until(() => expect(ends.served.cancelled).toBe(true), 10_000);
});
