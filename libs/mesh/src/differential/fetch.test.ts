import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { testDifferences } from './fixtures/differences.ts';
import { SCENARIOS } from './fixtures/fetch-scenarios.ts';
import { describeRequest, fetchSides, FORMS, outcomeOf, user } from './fixtures/fetch-sides.ts';
import { URL_SCENARIOS } from './fixtures/url-scenarios.ts';

const run = fetchSides();

async function expectSame(scenario, form) {
  const [original, ours] = await run(scenario, form);
  expect(ours).toEqual(original);
}

describe.each(Object.keys(FORMS))('with a %s', (form) => {
  const scenarios = form === 'path' ? SCENARIOS : [...SCENARIOS, ...URL_SCENARIOS];
  test.each(scenarios)('%s', (_name, scenario) => expectSame(scenario, form));
});

test("a body's source is read in the caller's async context, also after a wait for a connection", async () => {
  const [, users] = await run({
    serve: (request, response) => request.resume().on('end', () => response.end()),
    call: (send) =>
      Promise.all(
        ['a', 'b', 'c', 'd'].map(async (name) => {
          const seen = [];
          async function* body() {
            for (let count = 0; count < 3; count++) yield (seen.push(user.getStore()), Buffer.alloc(200_000));
          }
          await user.run(name, () => send('/', { method: 'POST', body: body(), duplex: 'half' }));
          return seen.join('');
        }),
      ),
  });
  expect(users).toEqual(['aaa', 'bbb', 'ccc', 'ddd']);
});

/** Each move waits for its own effect, so that what is seen does not depend on timing. */
const MOVES = {
  async write({ is, writer, request }) {
    if (!is.uploading || is.ended) return undefined;
    void writer.write(Buffer.from('up'));
    return String(await new Promise((resolve) => request.once('data', resolve)));
  },
  async end({ is, writer, request }) {
    if (!is.uploading || is.ended) return undefined;
    is.uploading = false;
    void writer.close();
    return new Promise((resolve) => request.once('end', () => resolve(request.complete)));
  },
  async reply({ is, response, read }) {
    if (is.ended) return undefined;
    response.write('down');
    return read();
  },
  async answer({ is, response, read }) {
    if (is.ended) return undefined;
    is.ended = true;
    response.end();
    return read();
  },
  async abort({ is, abort, read, closed }) {
    is.ended = true;
    abort.abort();
    return [await read(), await closed];
  },
  async reset({ is, request, read }) {
    if (is.ended) return undefined;
    is.ended = true;
    request.socket.destroy();
    return read();
  },
};

test('random turns of writing, ending, aborting and answering early', async () => {
  const property = fc.asyncProperty(fc.array(fc.constantFrom(...Object.keys(MOVES)), { maxLength: 6 }), (moves) =>
    expectSame({
      async call(send, arrival) {
        const [abort, { readable, writable }] = [new AbortController(), new TransformStream()];
        const sent = send('/', { method: 'POST', body: readable, duplex: 'half', signal: abort.signal });
        const reader = sent.then(({ body }) => body.getReader());
        const read = () => outcomeOf(reader.then(async (from) => String((await from.read()).value)));
        const writer = writable.getWriter();
        void writer.write(Buffer.from('first'));
        const parts = { ...(await arrival), abort, writer, read, is: { uploading: true } };
        await new Promise((resolve) => parts.request.once('data', resolve));
        const seen = [];
        for (const move of [...moves, 'abort']) seen.push([move, await MOVES[move](parts)]);
        return seen;
      },
    }),
  );
  await fc.assert(property, { seed: 12, numRuns: 60 });
});

const sentWith = (pick, ...given) => ({
  serve: describeRequest,
  call: (send) => outcomeOf(send(...given).then(async (response) => pick(await response.json()))),
});
let attempts = 0;

testDifferences(
  'From fetch',
  [
    [
      'Limits',
      {
        serve: (request, response) => response.end(String('handfast-timeout' in request.headers)),
        call: async (send) => (await send('/', { timeout: 60_000 })).text(),
      },
      'true',
    ],
    [
      'Headers',
      {
        serve: ({ headers }, response) => response.end(`${'accept-encoding' in headers} ${'x-request-id' in headers}`),
        call: async (send) => (await send('/')).text(),
      },
      'false true',
    ],
    [
      'Headers',
      sentWith(({ headers }) => 'cache-control' in headers, '/', { headers: { 'if-none-match': '"a"' } }),
      false,
    ],
    [
      'Failures',
      {
        serve: (request) => request.socket.destroy(),
        call: (send) => send('/', { method: 'POST' }).catch(({ name, code }) => [name, code]),
      },
      ['HandfastError', 'CONNECTION_LOST'],
    ],
    [
      'Retries',
      {
        serve: (request, response) => (attempts++ === 0 ? request.socket.destroy() : response.end()),
        call: (send) => ((attempts = 0), outcomeOf(send('/', { method: 'PUT' }).then(({ status }) => status))),
      },
      200,
    ],
    [
      'Redirects',
      {
        serve: ({ url }, response) => response.writeHead(url === '/' ? 302 : 200, { location: '/there' }).end(),
        call: async (send) => (await send('/')).status,
      },
      302,
    ],
    ...['/a/../b', '/a//b', '/a%2Fb'].map((path) => ['Paths', sentWith(({ code }) => code, path), 'AMBIGUOUS_PATH']),
    [
      'Leniency',
      sentWith(({ body }) => body, '/', {
        method: 'PUT',
        body: {
          async *[Symbol.asyncIterator]() {
            yield 'a';
          },
        },
      }),
      'a',
    ],
    ['Leniency', sentWith(({ method }) => method, '/', { headers: { 'transfer-encoding': 'chunked' } }), 'GET'],
    [
      'Leniency',
      {
        serve: (_request, response) => response.end(),
        call: (send) => outcomeOf(send('/').then(({ headers }) => (headers.set('a', 'b'), headers.get('a')))),
      },
      'b',
    ],
  ],
  run,
);
