// node:http with its own Agent against Node's server, and with the mesh's against `serveHttps`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { createTestMesh } from 'handfast/testing';
import { DECLINE } from '../wire/https/headers.ts';

const user = new AsyncLocalStorage();
const agent = new Agent({ keepAlive: true });
let t, web, stock, listener;

beforeAll(async () => {
  const listen = (...event) => listener(...event);
  t = await createTestMesh({ services: { api: { https: 1, allow: { web: ['*'] } }, web: {} } });
  await (await t.join('api')).serveHttps(createServer(listen));
  web = await t.join('web');
  await once((stock = createServer(listen).listen(0, '127.0.0.1')), 'listening');
});

afterAll(async () => {
  agent.destroy();
  stock.close().closeAllConnections();
  await t.close();
});

const UNCOMPARED = /^(host|x-request-id|date|keep-alive|connection)$/i;
const compared = (raw) => raw.filter((_, at) => !UNCOMPARED.test(raw[at - (at % 2)]));
const digest = (chunks) => createHash('sha256').update(Buffer.concat(chunks)).digest('hex');

function describe(incoming, response) {
  const { method, url, rawHeaders } = incoming;
  incoming.toArray().then(
    (chunks) => response.end(JSON.stringify([method, url, compared(rawHeaders), digest(chunks), incoming.rawTrailers])),
    () => {},
  );
}

/** All that the program sees of one request. The two sides of a request are not in step, so each has its own list. */
async function observe(target, { options = {}, send = (outgoing) => outgoing.end(), read = () => {} }) {
  const seen = { request: [], response: [], body: [], users: new Set() };
  const note = (side, ...event) => (seen[side].push(event), seen.users.add(user.getStore()));
  const outgoing = request({ path: '/a?b=c', ...options, ...target });
  const ends = [new Promise((resolve) => outgoing.on('close', resolve))];
  outgoing.on('socket', ({ readyState, connecting, pending }) =>
    note('request', 'socket', readyState, connecting, pending),
  );
  for (const event of ['continue', 'timeout', 'close']) outgoing.on(event, () => note('request', event));
  outgoing.on('information', ({ statusCode, rawHeaders }) => note('request', statusCode, rawHeaders));
  // Which error says that a connection is gone is each side's own.
  outgoing.on('error', ({ code }) => note('request', 'error', code?.replace('CONNECTION_LOST', 'ECONNRESET')));
  outgoing.on('response', (response) => {
    note('response', response.statusCode, response.statusMessage, compared(response.rawHeaders));
    response.on('data', (chunk) => (seen.body.push(chunk), seen.users.add(user.getStore())));
    response.on('end', () => note('response', 'end', response.rawTrailers));
    response.on('error', ({ code }) => note('response', 'error', code));
    ends.push(new Promise((resolve) => response.on('close', resolve)));
    read(response, outgoing);
  });
  send(outgoing);
  await ends[0];
  await ends[1];
  const body = Buffer.concat(seen.body);
  return { ...seen, body: body.length < 2000 ? String(body) : digest([body]), users: [...seen.users] };
}

const LARGE = Buffer.alloc(3_000_000, 'large');
const post = (send, headers) => ({ options: { method: 'POST', headers }, send });
const answering = (serve, more) => ({ serve, ...more });
const pieces = () => Readable.from(Array.from({ length: 50 }, (_, index) => Buffer.alloc(60_000, index)));

test.each(
  Object.entries({
    'a GET': {},
    'a HEAD': { options: { method: 'HEAD' } },
    'headers twice, in their case and in Latin-1': { options: { headers: { 'X-Twice': ['a', 'é'], toString: 'b' } } },
    'headers as a list': { options: { headers: ['Host', 'api', 'A', '1', 'a', '2'] } },
    'a text': post((outgoing) => outgoing.end('é\r\n\r\n')),
    'a large buffer': post((outgoing) => outgoing.end(LARGE)),
    'a long stream': post((outgoing) => pipeline(pieces(), outgoing, () => {})),
    'a buffer that is used again': post((outgoing, bytes = Buffer.from('one')) =>
      outgoing.write(bytes, () => outgoing.end(bytes.fill('two'))),
    ),
    'trailers in a request': post(
      (outgoing) => (outgoing.write('a'), outgoing.addTrailers({ sum: '1' }), outgoing.end()),
    ),
    'waiting for 100 Continue': post((outgoing) => outgoing.on('continue', () => outgoing.end(LARGE)), {
      expect: '100-continue',
    }),
    'asking for the connection to close': { options: { headers: { connection: 'close' } } },
    'a large answer': answering((_, response) => response.end(LARGE)),
    'a large answer, read slowly': answering((_, response) => pipeline(pieces(), response, () => {}), {
      read: (response) => response.on('data', () => (response.pause(), setImmediate(() => response.resume()))),
    }),
    'an echo': { ...post((outgoing) => pipeline(pieces(), outgoing, () => {})), serve: (from, to) => from.pipe(to) },
    'a 204': answering((_, response) => response.writeHead(204).end()),
    'a 304 with a length': answering((_, response) => response.writeHead(304, { 'content-length': 9 }).end()),
    "a 408 of the handler's": answering((_, response) => response.writeHead(408, 'Too Slow').end('late')),
    "a body that ends as the mesh's goodbye does": answering((_, response) => response.end(`a${DECLINE}`)),
    'early hints': answering((_, response) => response.writeEarlyHints({ link: '</a>; rel=a' }, () => response.end())),
    'trailers in an answer': answering(
      (_, response) => (response.write('a'), response.addTrailers({ sum: '1' }), response.end()),
    ),
    'an answer that ends with its connection': answering(({ socket }) => socket.end('HTTP/1.1 200 OK\r\n\r\nall')),
    'an answer that is not HTTP': answering(({ socket }) => socket.end('nonsense\r\n\r\n')),
    'an answer that is cut off': answering(({ socket }) =>
      socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf'),
    ),
    'no answer to a POST': { ...post((outgoing) => outgoing.end()), serve: ({ socket }) => socket.end() },
    'giving up at once': { send: (outgoing) => outgoing.destroy() },
    'a signal that has fired': { options: { signal: AbortSignal.abort() } },
    'giving up in the answer': answering((_, response) => response.write('a'), {
      read: (response, outgoing) => response.once('data', () => outgoing.destroy()),
    }),
    'a timeout among the options': answering(() => {}, {
      options: { timeout: 30 },
      send: (outgoing) => outgoing.on('timeout', () => outgoing.destroy()).end(),
    }),
    'a timeout that is set later': answering(() => {}, {
      send: (outgoing) => outgoing.setTimeout(30, () => outgoing.destroy()).end(),
    }),
  }),
)('%s', async (_name, scenario) => {
  const [results, usersOf] = [[], {}];
  for (const target of [
    { host: '127.0.0.1', port: stock.address().port, agent },
    { host: 'api', agent: web.agent },
  ]) {
    // The connection is another user's, and has to serve the next one too.
    const plain = () => ((listener = describe), user.run('someone else', () => observe(target, {})));
    await plain();
    listener = scenario.serve ?? describe;
    const { users, ...observed } = await user.run('me', () => observe(target, scenario));
    usersOf[target.host] = users;
    results.push({ ...observed, next: (await plain()).body });
  }
  expect([results[1], usersOf.api]).toEqual([results[0], ['me']]);
});
