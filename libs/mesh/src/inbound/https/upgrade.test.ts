import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import {
  afterTest,
  everythingFrom,
  idOf,
  joinDeaf,
  rawClient,
  recorder,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { WebSocket, WebSocketServer } from 'ws';
import { callerOf, requestId } from '../../index.ts';

const chatWith = (rules) => ({ chat: { https: 1, allow: { web: rules } } });

async function start(options = {}) {
  const t = await testMesh({ ...chatWith(['GET /live', 'POST /posted', 'GET /plain']), web: {} });
  const [reached, logger] = [[], recorder()];
  const server = createServer(({ url }, response) => (reached.push(url), response.end('plain')));
  await (await t.join('chat', { logger, ...options })).serveHttps(server);
  server.on('upgrade', ({ url }) => reached.push(`upgrade ${url}`));
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    const greeting = [callerOf(request).service, callerOf(socket).service, requestId()].join();
    socket.on('error', () => {}).on('message', () => socket.send(greeting));
  });
  return { t, server, reached, logger };
}

async function open({ agent }, url = 'wss://chat/live') {
  const socket = new WebSocket(url, { agent, headers: { 'x-request-id': 'one' } });
  afterTest(() => socket.terminate());
  await once(socket, 'open');
  return socket.on('error', () => {});
}
const ask = async (socket) => (socket.send('?'), String((await once(socket, 'message'))[0]));
const raw = (t, text) => {
  const socket = rawClient(t.ports('chat', 'https')[0], tlsFilesOf(t, 'web'));
  socket.write(text);
  return everythingFrom(socket);
};
const upgrading = (line, protocol, more = '') =>
  `${line} HTTP/1.1\r\nhost: chat\r\nconnection: upgrade\r\nupgrade: ${protocol}\r\n${more}\r\n`;

test('a WebSocket needs a GET rule for its path, and outlives a rotation and the pool', async () => {
  const { t, reached, logger } = await start();
  const web = await t.join('web', { limits: { connectionsPerReplica: 1 } });
  const sockets = [await open(web), await open(web, 'ws://chat/live?room=1')];
  for (const path of ['/other', '/posted']) await expect(open(web, `wss://chat${path}`)).rejects.toThrow('403');
  expect(reached).toEqual(['upgrade /live', 'upgrade /live?room=1']);

  await t.rotate('chat', 'web');
  await until(() => logger.lines.some(({ message }) => message === 'Reloaded the identity'));
  expect(await Promise.all(sockets.map(ask))).toEqual(['web,web,one', 'web,web,one']);
  sockets[0].close(4000);
  expect((await once(sockets[0], 'close'))[0]).toBe(4000);
});

test.each([
  ['its rule goes', (t) => t.update(chatWith(['GET /plain'])), 'POLICY_DENIED'],
  ['its peer is revoked', (t) => t.revoke('web'), 'CERT_REVOKED'],
  ['its peer is denied', (t) => t.update({}, [idOf('web')]), 'PEER_DENIED'],
])('the server ends a WebSocket when %s', async (_when, change, code) => {
  const { t, logger } = await start();
  const closed = once(await open(await joinDeaf(t, 'web')), 'close');
  await change(t);
  expect((await closed)[0]).toBe(1006);
  expect(logger.codes()).toEqual([code]);
});

test('a quiet WebSocket is bounded as a TCP connection is, and not as a request', async () => {
  const { t, logger } = await start({ limits: { idleMs: 1, bodyIdleMs: 1, tcpIdleMs: 1500 } });
  const socket = rawClient(t.ports('chat', 'https')[0], tlsFilesOf(t, 'web'));
  const began = performance.now();
  socket.write(
    upgrading('GET /live', 'websocket', 'sec-websocket-version: 13\r\nsec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n'),
  );
  expect(await everythingFrom(socket)).toMatch(/^HTTP\/1.1 101 [^]*\r\n\r\n$/);
  expect([performance.now() - began >= 1500, logger.codes()]).toEqual([true, []]);
});

test.each(['client', 'server'])(
  'when the %s ends its side first, all that the other has written arrives',
  async (first) => {
    const { t, server } = await start();
    server
      .removeAllListeners('upgrade')
      .on('upgrade', (_, socket) => socket.write(upgrading('HTTP/1.1 101', 'websocket')));
    const { agent } = await t.join('web');
    const request = httpRequest('http://chat/live', {
      agent,
      headers: { connection: 'upgrade', upgrade: 'websocket' },
    });
    const [[, client], [, served]] = await Promise.all([once(request.end(), 'upgrade'), once(server, 'upgrade')]);
    const [reader, writer] = first === 'client' ? [client, served] : [served, client];
    const writeAll = () => {
      for (let count = 0; count < 100; count++) writer.write(Buffer.alloc(100_000));
      writer.end();
    };
    // A client's socket ends with its server's, as Node's does, and a server's stays open.
    if (first === 'client') writer.on('end', () => setImmediate(writeAll));
    else writeAll();
    writer.resume();
    expect((await everythingFrom(reader.end())).length).toBe(10_000_000);
  },
);

test('no other upgrade is let through, and nothing that follows one is served', async () => {
  const { t, reached } = await start();
  const next = 'GET /plain HTTP/1.1\r\nhost: chat\r\n\r\n';
  for (const [text, code] of [
    [upgrading('GET /live', 'h2c'), 'UPGRADE_REFUSED'],
    [upgrading('GET /live', 'websocket, h2c'), 'UPGRADE_REFUSED'],
    [upgrading('GET /live', 'websocket', 'upgrade: h2c\r\n'), 'UPGRADE_REFUSED'],
    [upgrading('POST /posted', 'websocket'), 'UPGRADE_REFUSED'],
    [`${upgrading('GET /live', 'websocket', 'content-length: 1\r\n')}a`, 'UPGRADE_REFUSED'],
    [upgrading('GET /other/../live', 'websocket'), 'AMBIGUOUS_PATH'],
    [upgrading('GET /live', 'websocket', 'host: other\r\n'), 'INVALID_HOST'],
    [upgrading('GET /other', 'websocket'), 'POLICY_DENIED'],
  ])
    expect((await raw(t, text + next)).match(/handfast-code: \w+|HTTP\/1.1 [12]/g)).toEqual([`handfast-code: ${code}`]);
  expect(await raw(t, 'CONNECT chat:1 HTTP/1.1\r\nhost: chat\r\n\r\n')).toBe('');
  expect(reached).toEqual([]);
});

test('with no listener for upgrades, such a request is an ordinary one, as it is for Node', async () => {
  const { t, server, reached } = await start();
  server.removeAllListeners('upgrade');
  await expect(open(await t.join('web'))).rejects.toThrow('200');
  expect(reached).toEqual(['/live']);
});

test.each([
  ['throws', () => JSON.parse('')],
  ['rejects', async () => JSON.parse('')],
])('a listener that %s ends its connection, and not the process', async (_how, listener) => {
  const { t, server, logger } = await start();
  server.removeAllListeners('upgrade').on('upgrade', listener);
  expect(await raw(t, upgrading('GET /live', 'websocket'))).toBe('');
  expect(logger.lines.find(({ err }) => err)).toMatchObject({ level: 'error', message: 'An upgrade listener failed' });
});
