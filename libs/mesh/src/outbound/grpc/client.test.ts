import { once } from 'node:events';
import { constants, createSecureServer } from 'node:http2';
import { CallCredentials, Client, InterceptingCall, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { afterTest, listen, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { grpcError, promiseClient, unary } from '../../index.ts';
import { frame } from '../../wire/grpc/frames.ts';

const SERVICES = { api: { grpc: 1, allow: { web: ['*'] } }, web: {} };

async function start(handlers = {}, limits = {}) {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveGrpc(Echo.service, { ...echoHandlers, ...handlers });
  const web = await t.join('web', { limits });
  const client = web.grpcClient('api', Echo);
  return { t, web, client, calls: promiseClient(client) };
}

/** A bare HTTP/2 server, to fail in ways that grpc-js does not. `onStream` also gets the attempt's number. */
async function startBare(onStream) {
  const t = await testMesh(SERVICES);
  const seen = { attempts: 0 };
  const server = createSecureServer(tlsFilesOf(t, 'api')).on('stream', (stream) =>
    onStream(
      stream.on('error', () => {}),
      ++seen.attempts,
    ),
  );
  await listen(server, t.ports('api', 'grpc')[0]);
  const client = (await t.join('web')).grpcClient('api', Echo);
  return { seen, client, calls: promiseClient(client) };
}

function answer(stream, body) {
  stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  if (body) stream.resume().end(body);
  else stream.pipe(stream);
}

test('it is an ordinary client of its class: metadata, trailers, interceptors and call credentials work', async () => {
  const { web } = await start({
    Say(call, callback) {
      const [headers, trailers] = [new Metadata(), new Metadata()];
      headers.set('early', 'one');
      trailers.set('late-bin', Buffer.of(0, 255));
      call.sendMetadata(headers);
      callback(null, { text: ['given', 'added', 'token'].map((name) => call.metadata.get(name)).join() }, trailers);
    },
  });
  const interceptor = (options, next) =>
    new InterceptingCall(next(options), {
      start(metadata, listener, proceed) {
        metadata.set('added', 'b');
        proceed(metadata, listener);
      },
    });
  const client = web.grpcClient('api', Echo, { interceptors: [interceptor] });
  expect(client).toBeInstanceOf(Echo);

  const credentials = CallCredentials.createFromMetadataGenerator((_options, give) =>
    give(null, Metadata.fromHttp2Headers({ token: 'c' })),
  );
  let call;
  const reply = new Promise(
    (resolve) =>
      (call = client.Say({}, Metadata.fromHttp2Headers({ given: 'a' }), { credentials }, (_error, value) =>
        resolve(value),
      )),
  );
  const [[headers], [result]] = await Promise.all([once(call, 'metadata'), once(call, 'status')]);
  expect((await reply).text).toBe('a,b,c');
  expect(headers.get('early')).toEqual(['one']);
  expect(result.metadata.get('late-bin')).toEqual([Buffer.of(0, 255)]);
  expect(call.getPeer()).toMatch(/^127\.0\.0\.1:\d+$/);
});

test('a class generated ahead of time, with no service definition, works', async () => {
  const { web } = await start();
  const { path, requestSerialize, responseDeserialize } = Echo.service.Say;
  class Generated extends Client {
    say = (request) =>
      new Promise((resolve) =>
        this.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, (_error, reply) => resolve(reply)),
      );
  }
  expect(await web.grpcClient('api', Generated).say({ text: 'hi' })).toEqual({ text: 'hi', caller: 'web' });
});

test('it calls a stock grpc-js server', async () => {
  const t = await testMesh(SERVICES);
  const { ca, key, cert } = tlsFilesOf(t, 'api');
  const server = new Server();
  server.addService(Echo.service, { Say: (call, callback) => callback(null, call.request) });
  await new Promise((resolve) =>
    server.bindAsync(
      `127.0.0.1:${t.ports('api', 'grpc')[0]}`,
      ServerCredentials.createSsl(ca, [{ private_key: key, cert_chain: cert }], true),
      resolve,
    ),
  );
  afterTest(() => server.forceShutdown());
  const calls = promiseClient((await t.join('web')).grpcClient('api', Echo));
  expect((await calls.Say({ text: 'hi' })).text).toBe('hi');
  await expect(calls.Read({})).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
});

test('waitForReady waits for a server that starts later, and close ends the client alone', async () => {
  const t = await testMesh(SERVICES);
  const web = await t.join('web');
  const client = web.grpcClient('api', Echo);
  expect(await new Promise((resolve) => client.waitForReady(Date.now() + 50, resolve))).toMatchObject({
    message: expect.stringContaining('deadline'),
  });

  const patient = promiseClient(client).Say({ text: 'hi' }, new Metadata({ waitForReady: true }));
  const ready = new Promise((resolve) => client.waitForReady(Infinity, resolve));
  await (await t.join('api')).serveGrpc(Echo.service, echoHandlers);
  expect(await ready).toBeUndefined();
  expect((await patient).text).toBe('hi');

  client.close();
  expect(() => client.Say({}, () => {})).toThrow('shut down');
  expect((await promiseClient(web.grpcClient('api', Echo)).Say({})).caller).toBe('web');
});

test('a unary call has a default deadline, and a stream has none', async () => {
  const { client, calls } = await start(
    { Say() {}, Spell: (call) => call.write({ text: String(call.getDeadline()) }) && call.end() },
    { callMs: 200 },
  );
  expect(await client.Spell({}).toArray()).toMatchObject([{ text: 'Infinity' }]);
  await expect(calls.Say({})).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
});

test('large messages cross many frames, and the limit holds in both directions', async () => {
  const { calls } = await start({ Read: unary(() => ({ text: 'x'.repeat(3_000_001) })) }, { messageBytes: 3_000_000 });
  const text = 'é'.repeat(1_000_000);
  expect((await calls.Say({ text })).text).toBe(text);
  const tooLarge = { code: status.RESOURCE_EXHAUSTED, details: expect.stringMatching(/^\[MESSAGE_TOO_LARGE\]/) };
  await expect(calls.Say({ text: text + text })).rejects.toMatchObject(tooLarge);
  await expect(calls.Read({})).rejects.toMatchObject(tooLarge);
});

test('a reader that stops holds the server back, and then gets every message in order', async () => {
  let [written, waits] = [0, 0];
  const { client } = await start({
    async Spell(call) {
      for (; written < 1000; written++) {
        if (call.write({ text: String(written).padEnd(10_000) })) continue;
        waits++;
        await once(call, 'drain');
      }
      call.end();
    },
  });
  const stream = client.Spell({});
  await once(stream, 'readable');
  await until(() => waits > 0);
  for (let turn = 0; turn < 20; turn++) await promiseClient(client).Say({});
  expect(written).toBeLessThan(500);
  expect((await stream.toArray()).map(({ text }) => Number(text))).toEqual([...Array(1000).keys()]);
});

test('messages sent before a failure arrive before it', async () => {
  const { client } = await start({
    Spell(call) {
      for (const text of 'abc') call.write({ text });
      call.emit('error', grpcError(status.ABORTED, 'enough'));
    },
  });
  const seen = [];
  const [error] = await once(
    client.Spell({}).on('data', ({ text }) => seen.push(text)),
    'error',
  );
  expect([seen, error.code]).toEqual([['a', 'b', 'c'], status.ABORTED]);
});

test('a cancelled upload does not look complete to the handler', async () => {
  const events = [];
  const { client } = await start({
    Collect(call) {
      for (const event of ['data', 'end', 'cancelled']) call.on(event, () => events.push(event));
    },
  });
  let call;
  const ended = new Promise((resolve) => (call = client.Collect(resolve)));
  call.write({ text: 'part' });
  await until(() => events.length > 0);
  call.cancel();
  expect((await ended).code).toBe(status.CANCELLED);
  await until(() => events.includes('cancelled'));
  expect(events).toEqual(['data', 'cancelled']);
});

test('a call that the server declined is sent again, a stream with all that it had written', async () => {
  const { seen, client, calls } = await startBare((stream, attempt) =>
    attempt % 3 > 0 ? stream.close(constants.NGHTTP2_REFUSED_STREAM) : answer(stream),
  );
  expect((await calls.Say({ text: 'hi' })).text).toBe('hi');
  const talk = client.Talk();
  talk.write({ text: 'a' });
  expect(await talk.end({ text: 'b' }).toArray()).toMatchObject([{ text: 'a' }, { text: 'b' }]);
  expect(seen.attempts).toBe(6);
});

test('a call that may have run is sent again only if its method is idempotent', async () => {
  const { seen, calls } = await startBare((stream, attempt) =>
    attempt <= 2 ? stream.session.destroy() : answer(stream),
  );
  await expect(calls.Say({})).rejects.toMatchObject({
    code: status.UNAVAILABLE,
    details: expect.stringMatching(/^\[CONNECTION_LOST\]/),
  });
  expect(seen.attempts).toBe(1);
  expect((await calls.Read({ text: 'hi' })).text).toBe('hi');
  expect(seen.attempts).toBe(3);
});

test('an idempotent call is sent again even if its server dies in the middle of the answer', async () => {
  const { seen, calls } = await startBare((stream, attempt) => {
    if (attempt > 1) return answer(stream);
    stream.respond({ 'content-type': 'application/grpc' });
    const { session } = stream;
    return stream.write(frame(Echo.service.Read.responseSerialize({ text: 'stale' })), () =>
      session.ping(() => session.destroy()),
    );
  });
  expect([(await calls.Read({ text: 'hi' })).text, seen.attempts]).toEqual(['hi', 2]);
});

test('retries stay within their budget', async () => {
  let runs = 0;
  const { calls } = await start({
    Read: (_call, callback) => callback(grpcError(status.UNAVAILABLE, `busy ${++runs}`)),
  });
  const begun = Date.now();
  await Promise.allSettled(Array.from({ length: 300 }, () => calls.Read({})));
  expect(runs).toBeGreaterThan(300);
  expect(runs).toBeLessThanOrEqual(300 + 100 + (Date.now() - begun) / 100 + 1);
});

test.each([
  ['half a message', (stream) => answer(stream, frame(Buffer.alloc(10)).subarray(0, 8)), status.INTERNAL],
  ['an unasked-for compression', (stream) => answer(stream, Buffer.of(1, 0, 0, 0, 0)), status.INTERNAL],
  ['a length of 4 GiB', (stream) => answer(stream, Buffer.of(0, 255, 255, 255, 255)), status.RESOURCE_EXHAUSTED],
  ['a web page', (stream) => stream.respond({ ':status': 404 }), status.UNIMPLEMENTED],
  ['no trailers', (stream) => (stream.respond({}), stream.resume().end()), status.INTERNAL],
  ['a reset', (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR), status.INTERNAL],
])('a server that answers with %s fails the call with a code', async (_what, onStream, code) => {
  const { calls } = await startBare(onStream);
  await expect(calls.Say({})).rejects.toMatchObject({ code, details: expect.stringMatching(/^\[[A-Z_]+\] /) });
});

test('closing the mesh ends a wait for readiness', async () => {
  const web = await (await testMesh(SERVICES)).join('web');
  const waited = new Promise((resolve) => web.grpcClient('api', Echo).waitForReady(Infinity, resolve));
  await web.close();
  expect((await waited).message).toContain('closed');
});
