import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Echo, serveEcho } from '@handfast/mesh-fixtures/echo';
import { EVERY_PORT, recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { requestId, withRequest } from '../index.ts';

const user = new AsyncLocalStorage();

async function start(options) {
  const t = await testMesh({ api: { ...EVERY_PORT, allow: { web: ['*'] } }, web: {} });
  await serveEcho(await t.join('api'));
  return { t, web: await t.join('web', options) };
}

/** Each opens something, notes every event of it, and resolves with a promise of its end. */
const OPEN = {
  async grpc(web, note) {
    const call = web.grpcClient('api', Echo).Talk();
    for (const event of ['metadata', 'data', 'error', 'status', 'end']) call.on(event, note);
    call.write({}, note);
    await once(call, 'data');
    return { ended: new Promise((resolve) => call.on('end', resolve)) };
  },
  async https(web, note) {
    const { body } = await web.fetch('api', '/stream');
    return { ended: body.pipeTo(new WritableStream({ write: note, abort: note })).catch(note) };
  },
  async tcp(web, note) {
    const socket = await web.connect('api');
    for (const event of ['data', 'error', 'close']) socket.on(event, note);
    socket.write('hello', note);
    await once(socket, 'data');
    return { ended: new Promise((resolve) => socket.on('close', resolve)) };
  },
};

test.each(Object.keys(OPEN))("over %s, every event has its caller's context, a cut included", async (protocol) => {
  const { t, web } = await start();
  const [seen, open] = [{ ann: new Set(), bob: new Set() }, []];
  for (const name of ['ann', 'bob']) {
    const note = () => void seen[name].add(`${String(user.getStore())} ${requestId()}`);
    open.push(await user.run(name, () => withRequest({ id: name }, () => OPEN[protocol](web, note))));
  }
  await t.revoke('api');
  await Promise.all(open.map(async ({ ended }) => ended));
  expect(seen).toEqual({ ann: new Set(['ann ann']), bob: new Set(['bob bob']) });
});

test("a call that is made in a callback goes out as that callback's user", async () => {
  const client = (await start()).web.grpcClient('api', Echo);
  const twice = (name) =>
    user.run(
      name,
      () => new Promise((resolve) => client.Say({}, () => client.Say({}, () => resolve(user.getStore())))),
    );
  expect([await twice('ann'), ...(await Promise.all(['bob', 'cy'].map(twice)))]).toEqual(['ann', 'bob', 'cy']);
});

test("a request that waited for another's connection reads its body in its own context", async () => {
  const { web } = await start({ limits: { connectionsPerReplica: 1 } });
  const send = (name) =>
    user.run(name, async () => {
      let reader;
      const body = {
        [Symbol.asyncIterator]: () => ({ next: async () => ((reader = user.getStore()), { done: true }) }),
      };
      await (await web.fetch('api', '/', { method: 'POST', body })).text();
      return reader;
    });
  expect(await Promise.all(['ann', 'bob', 'cy'].map(send))).toEqual(['ann', 'bob', 'cy']);
});

test('what the mesh logs about a connection is not put down to the user who opened it', async () => {
  const log = recorder();
  const logger = { ...log, warn: (fields, message) => log.warn({ ...fields, user: user.getStore() }, message) };
  const t = await testMesh({ api: EVERY_PORT, web: {} });
  await t.update({ impostor: { grpc: [`127.0.0.1:${t.ports('api', 'grpc')[0]}`] } });
  await serveEcho(await t.join('api'));
  const web = await t.join('web', { logger });
  user.run('ann', () => web.grpcClient('impostor', Echo).Say({}, () => {}));
  expect(await until(() => log.lines.find(({ code }) => code === 'IDENTITY_MISMATCH') ?? false)).toHaveProperty(
    'user',
    undefined,
  );
});
