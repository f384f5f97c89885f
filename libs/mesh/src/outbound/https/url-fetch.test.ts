// The differential suite compares these forms with Node's fetch. Here is what only the mesh has.
import { createServer } from 'node:http';
import { listen, recorder, testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { Request as UndiciRequest } from 'undici';
import { HandfastError } from '../../index.ts';

const OPEN = { https: 1, allow: { web: ['*'] } };

/** Each service redirects to its query's `to`, or else says what it got. */
async function start() {
  const t = await testMesh({ api: OPEN, files: OPEN, orders: { grpc: 1 }, web: {} });
  for (const name of ['api', 'files']) {
    const mesh = await t.join(name);
    await mesh.serveHttps(async (request, response) => {
      const { length } = Buffer.concat(await request.toArray());
      const to = new URL(request.url, 'https://any').searchParams.get('to');
      if (to) response.writeHead(307, { location: to }).end();
      else if (request.url !== '/never') response.end(JSON.stringify({ name, length, ...request.headers }));
    });
  }
  const logger = recorder();
  return { t, logger, fetch: (await t.join('web', { logger })).fetch };
}

test('a URL names a service, in any of its spellings', async () => {
  const { t, fetch, logger } = await start();
  const port = t.ports('api', 'https')[0];
  const inputs = ['http://api', 'https://API:443/', new URL(`http://api:${port}/`), new UndiciRequest('https://api/')];
  for (const input of inputs)
    expect(await (await fetch(input, { credentials: 'include' })).json()).toMatchObject({ name: 'api', host: 'api' });
  expect(logger.codes()).toEqual([]);
});

test('no other host is called, neither at once nor after a redirect', async () => {
  const { t, fetch } = await start();
  let connections = 0;
  const outside = await listen(
    createServer().on('connection', () => connections++),
    0,
  );
  const { port } = outside.address();
  for (const [url, code] of [
    [`http://127.0.0.1:${port}/`, 'UNKNOWN_SERVICE'],
    [`http://localhost:${port}/`, 'UNKNOWN_SERVICE'],
    [`https://127.0.0.1:${t.ports('api', 'https')[0]}/`, 'UNKNOWN_SERVICE'],
    [`http://api@127.0.0.1:${port}/`, 'INVALID_ARGUMENT'],
    ['https://user:secret@api/', 'INVALID_ARGUMENT'],
    [`http://api:${port}/`, 'INVALID_ARGUMENT'],
    ['https://orders/', 'CONFIG_INVALID'],
    ['file:///etc/hostname', 'INVALID_ARGUMENT'],
    ['https://[secret', 'INVALID_ARGUMENT'],
  ]) {
    const errors = await Promise.all(
      [url, `https://api/?to=${url}`].map((each) => fetch(each).catch((error) => error)),
    );
    expect([url, ...errors.map((error) => error instanceof HandfastError && error.code)]).toEqual([
      url,
      code,
      'REDIRECT_REFUSED',
    ]);
    expect(errors.join()).not.toContain('secret');
  }
  expect(connections).toBe(0);
});

test('a redirect to another service keeps the body and the request ID, and drops the credentials', async () => {
  const { fetch } = await start();
  const headers = { authorization: 'Bearer a', cookie: 'a=1', 'x-request-id': 'one' };
  const send = (to) =>
    fetch(new Request(`https://api/?to=${to}`, { method: 'POST', headers, body: Buffer.alloc(9e6) }));
  expect(await (await send('http://api/same')).json()).toMatchObject({ name: 'api', length: 9e6, ...headers });

  const response = await send('//files/other');
  const seen = await response.json();
  expect([response.url, response.redirected]).toEqual(['https://files/other', true]);
  expect(seen).toMatchObject({ name: 'files', host: 'files', length: 9e6, 'x-request-id': 'one' });
  expect([seen.authorization, seen.cookie]).toEqual([undefined, undefined]);
});

test('a timeout covers the redirects too', async () => {
  const { fetch } = await start();
  await expect(fetch('https://api/?to=//files/never', { timeout: 300 })).rejects.toMatchObject({ code: 'TIMEOUT' });
});

test("a Request's body in many pieces keeps its length and follows a redirect, and a used one is refused", async () => {
  const { fetch } = await start();
  const body = new Blob(Array.from({ length: 10 }, () => Buffer.alloc(1e6)));
  const request = new Request('https://api/?to=/there', { method: 'POST', body });
  expect(await (await fetch(request)).json()).toMatchObject({ length: 1e7, 'content-length': '10000000' });
  await expect(fetch(request)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    problem: 'The body has been read already',
  });
});
