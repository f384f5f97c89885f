import { once } from 'node:events';
import { connect } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { propagate, status } from '@grpc/grpc-js';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { afterTest, rawClient, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { describe, expect, test } from '@jest/globals';
import { promiseClient, withRequest } from '../index.ts';
import { ALPN, readVerdict } from '../wire/verdict.ts';

const DEADLINE_MS = 400;
const outcomeOf = (promise) =>
  promise.then(
    () => 'done',
    ({ message }) => message,
  );
const [CANCELLED, EXPIRED] = [/CANCELLED[^]*withRequest/, /(?=[^]*TIMEOUT)[^]*withRequest/];

/**
 * web → api → store. The test is api's handler, and store answers a call that says "hold" only on `release`.
 * `request` makes one of web's, and gives `inside`, which runs work in the handler's async context.
 */
async function start(protocol, options = {}) {
  const ports = { grpc: 1, https: 1, allow: { web: ['*'], api: ['*'] } };
  const t = await testMesh({ web: {}, api: ports, store: ports });
  const [web, api, store] = await Promise.all([t.join('web'), t.join('api', options), t.join('store')]);
  const held = [];
  await store.serveGrpc(Echo.service, {
    Say: (call, callback) =>
      call.request.text ? held.push({ call, release: () => callback(null, {}) }) : callback(null, {}),
    Spell: (call) => held.push({ call, release: () => call.end() }),
  });
  await store.serveHttps(({ url }, response) => {
    if (url === '/stream') response.write('begun');
    if (url === '/') response.end();
    else held.push({ release: () => response.end() });
  });

  let arrived;
  async function handle(answer, gone) {
    const work = await new Promise((inside) =>
      arrived({ answer, gone, inside: (run) => new Promise((resolve) => inside(() => resolve(run()))) }),
    );
    work();
  }
  await api.serveGrpc(Echo.service, {
    Say: (call, callback) => handle(() => callback(null, {}), once(call, 'cancelled')),
  });
  await api.serveHttps((_request, response) => handle(() => response.end(), once(response, 'close')));

  const client = api.grpcClient('store', Echo);
  const calls = {
    unary: (text = '', callOptions = {}) => promiseClient(client).Say({ text }, undefined, callOptions),
    stream: (_text, callOptions = {}) => client.Spell({}, callOptions).toArray(),
    fetch: (text = '') => api.fetch('store', `/${text}`),
    body: () => api.fetch('store', '/stream').then((response) => response.text()),
  };
  const send = { grpc: () => promiseClient(web.grpcClient('api', Echo)).Say({}), https: () => web.fetch('api', '/') };
  await Promise.all([calls.unary(), calls.fetch()]);

  async function request(timeout) {
    const abort = new AbortController();
    const arrival = new Promise((resolve) => (arrived = resolve));
    withRequest({ signal: abort.signal, timeout }, send[protocol]).catch(() => {});
    const { gone, ...handler } = await arrival;
    return { ...handler, hangUp: () => (abort.abort(), gone) };
  }
  // So that no deadline has to cover a handshake.
  (await request()).answer();
  return { calls, held, request };
}

describe.each(['grpc', 'https'])('in a handler over %s', (protocol) => {
  const holdAll = (calls) => Promise.all(Object.values(calls).map((call) => outcomeOf(call('hold'))));

  test('calls of every kind end when its caller hangs up, and say how to avoid that', async () => {
    const { calls, held, request } = await start(protocol);
    const { inside, hangUp } = await request();
    const outcomes = inside(() => holdAll(calls));
    await until(() => held.length === 4);
    await hangUp();
    expect(await outcomes).toEqual(Array(4).fill(expect.stringMatching(CANCELLED)));
  });

  test('they end at its deadline', async () => {
    const { calls, request } = await start(protocol);
    const outcomes = await (await request(DEADLINE_MS)).inside(() => holdAll(calls));
    expect(outcomes).toEqual(Array(4).fill(expect.stringMatching(EXPIRED)));
  });

  test('once it has answered, they outlive that deadline', async () => {
    const { calls, held, request } = await start(protocol);
    const { inside, answer } = await request(DEADLINE_MS);
    const outcomes = inside(() => {
      const all = holdAll(calls);
      // By then the calls are on the wire.
      setImmediate(() => answer());
      return all;
    });
    await until(() => held.length === 4);
    await sleep(DEADLINE_MS + 100);
    for (const { release } of held) release();
    expect(await outcomes).toEqual(Array(4).fill('done'));
  });

  test('a timer that it started is bound by the dead request for callMs, and no longer', async () => {
    const { calls, request } = await start(protocol, { limits: { callMs: 700 } });
    const { inside, hangUp } = await request();
    await hangUp();
    const outcomes = [];
    const tick = async () => outcomes.push(await Promise.all([calls.unary(), calls.fetch()].map(outcomeOf)));
    await inside(() => {
      const timer = setInterval(tick, 20);
      afterTest(() => clearInterval(timer));
    });
    await until(() => expect(outcomes.at(-1)).toEqual(['done', 'done']));
    expect(outcomes[0]).toEqual(Array(2).fill(expect.stringMatching(CANCELLED)));
  });

  test('a dead request binds nothing once the handler has answered it after all', async () => {
    const { calls, request } = await start(protocol);
    const { inside, hangUp, answer } = await request();
    await hangUp();
    answer();
    expect(await inside(() => outcomeOf(calls.unary()))).toBe('done');
  });

  test.each([
    ['throws by default', {}, (work) => work(), expect.stringMatching(CANCELLED)],
    ['runs inside withRequest', {}, (work) => withRequest({}, work), 'done'],
    ['runs with inherit: false', { inherit: false }, (work) => work(), 'done'],
  ])('a credit after the caller has hung up %s', async (_what, options, wrap, outcome) => {
    const { calls, request } = await start(protocol, options);
    const { inside, hangUp } = await request();
    const transfer = () =>
      calls
        .unary()
        .then(hangUp)
        .then(() => calls.unary())
        .then(() => calls.fetch());
    expect(await inside(() => outcomeOf(wrap(transfer)))).toEqual(outcome);
  });
});

test('with inherit: false no deadline is handed on, and withRequest still has its say', async () => {
  const { calls, held, request } = await start('grpc', { inherit: false });
  const { inside } = await request(3_600_000);
  const outcome = await inside(
    () => (void outcomeOf(calls.unary('hold')), outcomeOf(withRequest({ timeout: 0 }, calls.unary))),
  );
  await until(() => held.length === 1);
  expect([outcome, held[0].call.getDeadline() - Date.now() < 16_000]).toEqual([expect.stringMatching(EXPIRED), true]);
  held[0].release();
});

test.each([
  ['neither', 0, [false, false], 'done'],
  ['the deadline', propagate.DEADLINE, [true, true], 'done'],
  ['the cancellation', propagate.CANCELLATION, [false, false], expect.stringMatching(CANCELLED)],
  ['both', propagate.DEFAULTS, [true, false], expect.stringMatching(CANCELLED)],
])('propagate_flags can ask for %s', async (_what, flags, isShown, outcome) => {
  const { calls, held, request } = await start('grpc');
  const { inside, hangUp } = await request(3_600_000);
  const outcomes = inside(() =>
    Promise.all([calls.unary, calls.stream].map((call) => outcomeOf(call('hold', { propagate_flags: flags })))),
  );
  await until(() => held.length === 2);
  const left = held.map(({ call }) => call.getDeadline() - Date.now());
  expect(left.map((ms) => Math.abs(ms - 3_600_000) < 60_000)).toEqual(isShown);
  await hangUp();
  for (const { release } of held) release();
  expect(await outcomes).toEqual([outcome, outcome]);
});

test("withRequest's signal holds for as long as its work goes on, and lets go of a timer that is left behind", async () => {
  const { calls } = await start('grpc', { limits: { callMs: 300 } });
  const later = () => sleep(400).then(() => calls.unary());
  let left;
  const work = async () => ((left = sleep(200).then(later)), later());
  await expect(withRequest({ signal: AbortSignal.abort() }, work)).rejects.toMatchObject({ code: status.CANCELLED });
  expect(await outcomeOf(left)).toBe('done');
});

test.each(['1m', '3600000m'])(
  'a soft timeout of %s that an older release has passed on leaves its deadline as it is',
  async (soft) => {
    const t = await testMesh({ web: {}, api: { grpc: 1, allow: { web: ['*'] } } });
    let left;
    await (await t.join('api')).serveGrpc(Echo.service, { Say: (call) => (left = call.getDeadline() - Date.now()) });
    const socket = rawClient(t.ports('api', 'grpc')[0], { ...tlsFilesOf(t, 'web'), ALPNProtocols: ALPN.grpc });
    await new Promise((resolve) => readVerdict(socket, resolve));
    const stream = connect('https://api', { createConnection: () => socket })
      .on('error', () => {})
      .request({
        ':method': 'POST',
        ':path': '/testing.v1.Echo/Say',
        'content-type': 'application/grpc',
        'grpc-timeout': '60000m',
        'handfast-soft-timeout': soft,
      });
    stream.on('error', () => {}).end(Buffer.alloc(5));
    await until(() => left !== undefined);
    expect(Math.ceil(left / 30_000)).toBe(2);
    stream.close();
  },
);
