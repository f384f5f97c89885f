import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { adminOf, listen, recorder, testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import express from 'express';
import fastify from 'fastify';

const OPEN = { https: 1, admin: 1, allow: { web: ['*'], api: ['*'] } };

async function start(handler) {
  const t = await testMesh({ api: OPEN, store: OPEN, web: {} });
  const logger = recorder();
  const api = await t.join('api', { logger });
  if (handler) await api.serveHttps(handler);
  return { t, api, logger, web: await t.join('web') };
}

test('closing the server waits for the last request, and leaves outbound calls to the shutdown hooks', async () => {
  const server = createServer();
  const { t, api, web } = await start(server);
  await (await t.join('store')).serveHttps((_, response) => response.end('flushed'));
  const reply = web.fetch('https://api/', { method: 'POST' });
  const [, response] = await once(server, 'request');

  const order = [];
  server.on('close', () => order.push('close'));
  const closed = new Promise((resolve) => server.close((...given) => resolve(order.push(given))));
  expect((await adminOf(t, 'api', '/readyz')).status).toBe(503);
  response.end(String(order.push('answer')));
  await closed;
  expect([await (await reply).text(), order]).toEqual(['1', ['answer', 'close', []]]);
  expect(await (await api.fetch('https://store/')).text()).toBe('flushed');
});

test("Fastify's onClose hooks run after its last request", async () => {
  const [app, order] = [fastify(), []];
  let closed = Promise.resolve();
  app.addHook('onClose', async () => order.push('hook'));
  app.post('/', async () => ((closed = app.close()), await adminOf(t, 'api', '/livez'), order.push('answer')));
  await app.ready();
  const { t, web } = await start(app.server);
  expect((await web.fetch('https://api/', { method: 'POST' })).status).toBe(200);
  await closed;
  expect(order).toEqual(['answer', 'hook']);
});

test("a server's listener may be an Express app, whose `bind` is not a function's", async () => {
  const { web } = await start(createServer(express().get('/', (_, response) => response.send('routed'))));
  expect(await (await web.fetch('https://api/')).text()).toBe('routed');
});

test('closeAllConnections cuts the requests that are open', async () => {
  const server = createServer(() => server.closeAllConnections());
  const { web } = await start(server);
  await expect(web.fetch('https://api/', { method: 'POST' })).rejects.toMatchObject({ code: 'CONNECTION_LOST' });
});

test("the server's own `checkContinue` and `emit` are used, but not for the agent's receipt", async () => {
  const seen = [];
  const server = createServer(({ headers }, response) => response.end(headers.expect));
  server.on('checkContinue', (_, response) => response.writeHead(417).end());
  const emit = server.emit;
  server.emit = (event, ...rest) => (seen.push(event), emit.call(server, event, ...rest));
  const { web } = await start(server);
  const statusWith = async (headers) => {
    const outgoing = request('http://api/', { agent: web.agent, method: 'POST', headers });
    outgoing.write('in chunks');
    return (await once(outgoing.end(), 'response'))[0].resume().statusCode;
  };
  expect([await statusWith({ expect: '100-continue' }), await statusWith({})]).toEqual([417, 200]);
  expect(seen.filter((event) => event !== 'newListener')).toEqual(['checkContinue', 'request']);
});

test('a server is never on the mesh and in the clear at once', async () => {
  const { api } = await start();
  await expect(api.serveHttps(await listen(createServer(), 0))).rejects.toThrow('may not listen');
  const addresses = [];
  const begun = createServer().listen(0, '127.0.0.1', () => addresses.push(begun.address()?.address));
  await expect(api.serveHttps(begun)).rejects.toThrow('may not listen');
  expect([begun.listening, addresses]).toEqual([false, ['127.0.0.1']]);
  const server = createServer();
  await api.serveHttps(server);
  expect(() => server.listen(0, '127.0.0.1')).toThrow('may not listen');
});

test('what could never answer is refused at once, with the fix', async () => {
  const { api } = await start();
  const app = { fetch: (_request, ..._rest) => new Response() };
  for (const [given, fix] of [
    [app.fetch, 'createAdaptorServer'],
    [app.fetch.bind(app), 'createAdaptorServer'],
    [app, 'createAdaptorServer'],
    [fastify(), 'app.server'],
    [createHttpsServer(), 'http.createServer'],
    [createHttp2Server(), 'http.createServer'],
    [undefined, 'a function'],
  ])
    await expect(api.serveHttps(given)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      fix: expect.stringContaining(fix),
    });
});

test.each([
  ['returns a Response', async () => new Response('lost'), 'createAdaptorServer'],
  ['rejects', createServer(async () => JSON.parse('')), 'JSON'],
])('a listener that %s fails its request at once', async (_how, handler, logged) => {
  const { web, logger } = await start(handler);
  const { status, headers } = await web.fetch('https://api/');
  expect([status, headers.get('handfast-code')]).toEqual([500, 'HANDLER_FAILED']);
  expect(logger.lines.find(({ err }) => err).err.message).toContain(logged);
});
