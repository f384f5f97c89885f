import { setTimeout as sleep } from 'node:timers/promises';
import { callOver, Echo, openStream, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { afterTest, EVERY_PORT, recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { describe, expect, jest, test } from '@jest/globals';
import { promiseClient, withRequest } from '../index.ts';

const SERVICES = { api: { ...EVERY_PORT, allow: { web: ['*'] } }, web: {} };
const stall = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function start(limits) {
  const [t, log] = [await testMesh(SERVICES), recorder()];
  const api = await t.join('api', { limits, logger: log });
  return { log, api, web: await t.join('web', { limits, logger: log }) };
}

const allOf = (make) => Promise.all(PROTOCOLS.map(make));

describe('no limit fires because this process stood still', () => {
  test.each([0, 1, 3])('%i turns into the first dials', async (turns) => {
    const { log, api, web } = await start({ connectMs: 1000, handshakeMs: 1000, callMs: 1000 });
    await serveEcho(api);
    const calls = allOf((protocol) => callOver[protocol](web, 'api'));
    for (let turn = 0; turn < 10; turn++) await Promise.resolve();
    for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
    stall(1200);
    expect([await calls, log.codes()]).toEqual([['web', 'web', 'web'], []]);
  });

  test('while a handler is at work', async () => {
    const { api, web } = await start({ callMs: 1000 });
    await api.serveGrpc(Echo.service, {
      Say: (_call, callback) => (stall(1200), setTimeout(() => callback(null, {}), 10)),
    });
    expect(await promiseClient(web.grpcClient('api', Echo)).Say({})).toMatchObject({ text: '' });
  });

  test('while streams are open', async () => {
    const { api, web } = await start({ bodyIdleMs: 2000, tcpIdleMs: 2000, drainMs: 100 });
    await serveEcho(api);
    const streams = await allOf((protocol) => openStream(protocol, web, 'api'));
    await sleep(550);
    stall(2100);
    await sleep(550);
    expect(streams.map(({ isOpen }) => isOpen)).toEqual([true, true, true]);
  });
});

describe('only certificates follow the wall clock', () => {
  function moveClock(ms) {
    const now = Date.now.bind(Date);
    const moved = jest.spyOn(Date, 'now').mockImplementation(() => now() + ms);
    afterTest(() => moved.mockRestore());
  }

  test('two hours ahead, open streams and calls go on', async () => {
    const { api, web } = await start({ drainMs: 100 });
    await serveEcho(api);
    const streams = await allOf((protocol) => openStream(protocol, web, 'api'));
    const calls = await withRequest({ timeout: 60_000 }, async () => {
      await sleep(550);
      moveClock(2 * 3_600_000);
      await sleep(1100);
      return allOf((protocol) => callOver[protocol](web, 'api'));
    });
    expect([calls, streams.map(({ isOpen }) => isOpen)]).toEqual([
      ['web', 'web', 'web'],
      [true, true, true],
    ]);
  });

  test('a minute back, a limit that is due still fires', async () => {
    const { api, web } = await start({ tcpIdleMs: 100 });
    await serveEcho(api);
    const stream = await openStream('tcp', web, 'api');
    moveClock(-60_000);
    await until(() => expect(stream.isOpen).toBe(false));
  });

  test('past the end of the certificates, streams are cut', async () => {
    const { api, web } = await start();
    await serveEcho(api);
    const streams = await allOf((protocol) => openStream(protocol, web, 'api'));
    moveClock(48 * 3_600_000);
    const errors = await Promise.all(streams.map(({ ended }) => ended));
    expect(errors[0].code).toBe('CERT_EXPIRED');
  });
});

test('Infinity lifts the default limit', async () => {
  const { api, web } = await start({ callMs: 1000 });
  const held = [];
  await api.serveGrpc(Echo.service, { Say: (_call, callback) => held.push(() => callback(null, { text: 'late' })) });
  await api.serveHttps((_request, response) => held.push(() => response.end('late')));
  const replies = Promise.all([
    promiseClient(web.grpcClient('api', Echo))
      .Say({}, undefined, { deadline: Infinity })
      .then(({ text }) => text),
    web.fetch('api', '/', { timeout: Infinity }).then((response) => response.text()),
  ]);
  await until(() => held.length === 2);
  await expect(web.fetch('api', '/')).rejects.toMatchObject({ code: 'TIMEOUT' });
  for (const answer of held) answer();
  expect(await replies).toEqual(['late', 'late']);
});

test('a process that hardly stops computing still ends its drain', async () => {
  const { api, web } = await start({ drainMs: 500 });
  await serveEcho(api);
  const stream = await openStream('tcp', web, 'api');
  const closed = api.close();
  let stalls = 0;
  for (; stream.isOpen; stalls++) await new Promise((resolve) => setImmediate(() => resolve(stall(300))));
  await closed;
  expect(stalls).toBeLessThan(10);
});
