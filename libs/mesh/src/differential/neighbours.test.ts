// Whatever one call does, the calls that share its connection do not notice.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { Metadata, status } from '@grpc/grpc-js';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { afterTest, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { describe, expect, test } from '@jest/globals';
import { stockClient, stockServer } from '../fixtures/stock-grpc.ts';
import { promiseClient } from '../index.ts';

/** It has a stream open. `expectUndisturbed` checks that, and makes one more call. */
async function start(handlers, { client: clientKind = 'the mesh', server = 'the mesh', limits } = {}) {
  const t = await testMesh({ api: { grpc: 1, allow: { web: ['*'] } }, web: {} });
  const all = { Talk: (call) => call.pipe(call), Say: (call, callback) => callback(null, call.request), ...handlers };
  if (server === 'the mesh') await (await t.join('api', { limits })).serveGrpc(Echo.service, all);
  else await stockServer(t, all);
  const client = clientKind === 'the mesh' ? (await t.join('web')).grpcClient('api', Echo) : stockClient(t);
  const beside = client.Talk().on('error', () => {});
  afterTest(() => beside.cancel());
  const replies = beside[Symbol.asyncIterator]();
  async function expectUndisturbed() {
    beside.write({ text: 'still here' });
    expect((await replies.next()).value.text).toBe('still here');
    expect((await promiseClient(client).Say({ text: 'hi' })).text).toBe('hi');
  }
  await expectUndisturbed();
  return { client, calls: promiseClient(client), expectUndisturbed };
}

const CALLS = 1500;
const codesOf = async (calls) =>
  new Set(await Promise.all(calls.map((call) => once(call, 'status').then(([{ code }]) => code))));
const many = (make) => Array.from({ length: CALLS }, make);

describe.each([
  ['the mesh', 'the mesh'],
  ['the mesh', 'grpc-js'],
  ['grpc-js', 'the mesh'],
])('from %s to %s, 1,500 calls', (client, server) => {
  test('time out together', async () => {
    const started = await start({ Read() {} }, { client, server });
    const deadline = Date.now() + 1000;
    const calls = many(() => started.client.Read({}, { deadline }, () => {}));
    expect(await codesOf(calls)).toEqual(new Set([status.DEADLINE_EXCEEDED]));
    await started.expectUndisturbed();
  });

  test('are cancelled together, and the server hears of each', async () => {
    const served = [];
    const started = await start({ Read: (call) => served.push(call) }, { client, server });
    const calls = many(() => started.client.Read({}, () => {}));
    await until(() => served.length === CALLS);
    const codes = codesOf(calls);
    for (const call of calls) call.cancel();
    expect(await codes).toEqual(new Set([status.CANCELLED]));
    await until(() => served.every(({ cancelled }) => cancelled));
    await started.expectUndisturbed();
  });

  test('are uploads that are answered early, a few at a time', async () => {
    const started = await start(
      { Collect: (call, callback) => call.once('data', () => callback(null, {})) },
      { client, server },
    );
    for (let done = 0; done < CALLS; done += 50) {
      const calls = Array.from({ length: 50 }, () => started.client.Collect(() => {}));
      for (const call of calls) call.write({});
      expect(await codesOf(calls)).toEqual(new Set([status.OK]));
    }
    await started.expectUndisturbed();
  });
});

test.each([
  ['is near its end', 2 ** 31 - 101],
  ['has one left', 2 ** 31 - 1],
])('a connection whose supply of stream IDs %s is replaced, and fails no call', async (_what, next) => {
  // The mesh's session cannot be reached from outside, except as the `this` of a request.
  const probe = connect('http://127.0.0.1:1').on('error', () => {});
  const prototype = Object.getPrototypeOf(probe);
  probe.destroy();
  const { request } = prototype;
  const sessions = new Set();
  prototype.request = function noted(...given) {
    return sessions.add(this) && request.apply(this, given);
  };
  afterTest(() => (prototype.request = request));

  let runs = 0;
  const { calls, expectUndisturbed } = await start({ Say: (call, callback) => (runs++, callback(null, call.request)) });
  [...sessions][0].setNextStreamID(next);
  for (let round = 0; round < 10; round++) await Promise.all(Array.from({ length: 20 }, () => calls.Say({})));
  expect([runs, sessions.size]).toEqual([201, 2]);
  await expectUndisturbed();
});

function metadataOf(count, bytes) {
  const metadata = new Metadata();
  for (let index = 0; index < count; index++) metadata.set(`k${index}`, 'v'.repeat(bytes));
  return metadata;
}
const countIn = (metadata) => Object.keys(metadata.getMap()).filter((name) => /^k\d/.test(name)).length;

test.each([130, 1000])('%i tiny metadata entries are within the limits, in each direction', async (count) => {
  const { client } = await start({
    Read(call, callback) {
      call.sendMetadata(metadataOf(countIn(call.metadata), 1));
      callback(null, {}, metadataOf(countIn(call.metadata), 1));
    },
  });
  const call = client.Read({}, metadataOf(count, 1), () => {});
  const [[headers], [result]] = await Promise.all([once(call, 'metadata'), once(call, 'status')]);
  expect([countIn(headers), result.code, countIn(result.metadata)]).toEqual([count, status.OK, count]);
});

const [METADATA, MESSAGE] = [/^\[HEADERS_TOO_LARGE\] .* limit is 65\d{3}/, /^\[MESSAGE_TOO_LARGE\] .*messageBytes/];
const text = 'x'.repeat(200_000);

test.each([
  ['one large metadata value', { metadata: metadataOf(1, 70_000) }, METADATA],
  ['many metadata values', { metadata: metadataOf(100, 1000) }, METADATA],
  ['thousands of tiny ones', { metadata: metadataOf(3000, 1) }, METADATA],
  [
    'large response headers',
    { serve: (call, done) => (call.sendMetadata(metadataOf(1, 70_000)), done(null, {})) },
    METADATA,
  ],
  ['large trailers', { serve: (_call, done) => done(null, {}, metadataOf(100, 1000)) }, METADATA],
  [
    'a long error',
    { serve: (_call, done) => done({ code: status.UNAVAILABLE, details: 'é'.repeat(20_000) }) },
    METADATA,
  ],
  ["a request over the server's limit", { request: { text } }, MESSAGE],
  ["a reply over the server's limit", { serve: (_call, done) => done(null, { text }) }, MESSAGE],
])('a call with %s fails once, alone, naming the limit', async (_what, { request = {}, metadata, serve }, details) => {
  let runs = 0;
  const { calls, expectUndisturbed } = await start(
    { Read: (call, callback) => (runs++, serve(call, callback)) },
    { limits: { messageBytes: 100_000 } },
  );
  await expect(calls.Read(request, metadata)).rejects.toMatchObject({
    code: status.RESOURCE_EXHAUSTED,
    details: expect.stringMatching(details),
  });
  expect(runs).toBe(serve ? 1 : 0);
  await expectUndisturbed();
});

test('thousands of calls that wait for a connection and cannot be sent each fail alone', async () => {
  const t = await testMesh({ api: { grpc: 1, allow: { web: ['*'] } }, web: {} });
  await (await t.join('api')).serveGrpc(Echo.service, {});
  const client = (await t.join('web')).grpcClient('api', Echo);
  const metadata = metadataOf(1, 70_000);
  const calls = Array.from({ length: 3000 }, () => client.Say({}, metadata, () => {}));
  expect(await codesOf(calls)).toEqual(new Set([status.RESOURCE_EXHAUSTED]));
});

test('calls crowd onto a full connection while no other can be had', async () => {
  const served = [];
  const { client, expectUndisturbed } = await start(
    { Spell: (call) => served.push(call) },
    { limits: { connectionsPerPeer: 1 } },
  );
  const calls = Array.from({ length: 900 }, () => client.Spell({}).resume());
  await until(() => served.length === 900);
  await expectUndisturbed();
  for (const call of served) call.end();
  expect(await codesOf(calls)).toEqual(new Set([status.OK]));
});

test('details with half a surrogate pair are sent, and end no process', async () => {
  const { calls } = await start({ Read: (_call, callback) => callback({ code: 3, details: '😀😀'.slice(0, 3) }) });
  await expect(calls.Read({})).rejects.toMatchObject({ code: 3, details: '😀\ufffd' });
});
