import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { afterEach, expect, test } from '@jest/globals';
import { probe } from './probe.ts';
import { challengeCertificate } from './tls-alpn.ts';

const answer = { type: 'http-01', domain: 'shop.test', token: 'token', keyAuthorization: 'token.proof' };
const PATH = '/.well-known/acme-challenge/token';
const servers = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

async function listening(server) {
  servers.push(server.listen(0, '127.0.0.1'));
  await once(server, 'listening');
  return server.address().port;
}

const replying = (status, body, headers) => (_, response) => response.writeHead(status, headers).end(body);
const ask = async (server) =>
  (await probe(answer, [], { host: '127.0.0.1', port: await listening(server) }, new AbortController().signal)).kind;

test.each([
  ['the answer', replying(200, 'token.proof\n'), 'answered'],
  ['a parking page', replying(200, 'for sale '.repeat(100_000)), 'wrong'],
  ['a 404', replying(404, 'token.proof'), 'wrong'],
  ['a redirect to a home page', replying(302, '', { location: 'https://shop.test/' }), 'wrong'],
  ['a redirect to another name', replying(302, '', { location: `https://www.shop.test${PATH}` }), 'redirected'],
  ['a hang-up', ({ socket }) => socket.destroy(), 'silent'],
])('%s', async (_, handler, kind) => expect(await ask(createServer(handler))).toBe(kind));

test('a server of another protocol is somebody else', async () => {
  expect(await ask(createTcpServer((socket) => socket.resume().end('SSH-2.0\r\n')))).toBe('wrong');
});

test.each([
  [200, 'answered'],
  [404, 'wrong'],
])('a redirect to HTTPS is followed, to a %i', async (status, kind) => {
  const tls = challengeCertificate('shop.test', 'any', Date.now());
  const port = await listening(createSecureServer(tls, replying(status, 'token.proof')));
  expect(await ask(createServer(replying(308, '', { location: `https://shop.test:${port}${PATH}` })))).toBe(kind);
});
