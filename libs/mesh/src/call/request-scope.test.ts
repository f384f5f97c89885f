import { status } from '@grpc/grpc-js';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { promiseClient, requestId, unary, withRequest } from '../index.ts';

/** web → (gRPC) orders → (HTTPS) stock → (gRPC) ledger, which never answers a note that says "hang". */
async function start() {
  const t = await testMesh({
    web: {},
    orders: { grpc: 1, allow: { web: ['*'] } },
    stock: { https: 1, allow: { orders: ['*'] } },
    ledger: { grpc: 1, allow: { stock: ['*'] } },
  });
  const log = recorder();
  const [web, orders, stock, ledger] = await Promise.all(
    ['web', 'orders', 'stock', 'ledger'].map((name) => t.join(name, { logger: log })),
  );
  const arrived = [];
  await ledger.serveGrpc(Echo.service, {
    Say(call, callback) {
      arrived.push(call);
      ledger.log.info({}, 'recording');
      if (call.request.text !== 'hang') callback(null, { text: requestId() });
    },
  });
  const toLedger = promiseClient(stock.grpcClient('ledger', Echo));
  await stock.serveHttps((request, response) => {
    let text = '';
    request.on('data', (chunk) => (text += chunk));
    request.on('end', () =>
      toLedger.Say({ text }).then(
        (reply) => response.end(reply.text),
        () => response.writeHead(502).end(),
      ),
    );
  });
  const post = async (body) => (await orders.fetch('stock', '/', { method: 'POST', body })).text();
  const later = [];
  await orders.serveGrpc(Echo.service, {
    Say: unary(async ({ text }) => ({ text: await post(text) })),
    Read: unary((_request, call) => {
      later.push(new Promise((resolve) => call.once('cancelled', resolve)).then(() => post('after the answer')));
      return {};
    }),
  });
  const client = web.grpcClient('orders', Echo);
  return { log, arrived, later, client, calls: promiseClient(client) };
}

test('one request ID follows a request across services and protocols, into every log', async () => {
  const { log, calls } = await start();
  const ids = await Promise.all(['one', 'two'].map((id) => withRequest({ id }, () => calls.Say({}))));
  expect(ids).toMatchObject([{ text: 'one' }, { text: 'two' }]);
  await until(() =>
    expect(
      log.lines
        .filter((line) => line.requestId === 'one')
        .map(({ service }) => service)
        .toSorted(),
    ).toEqual(['ledger', 'ledger', 'orders', 'stock']),
  );
  expect((await calls.Say({})).text).toMatch(/^[0-9a-f-]{36}$/);
});

test('an ID that could not safely stand in a log is replaced', async () => {
  const { calls } = await start();
  expect((await withRequest({ id: 'a"}\u001b[2J' }, () => calls.Say({}))).text).toMatch(/^[0-9a-f-]{36}$/);
});

test('a deadline carries on downstream', async () => {
  const { arrived, calls } = await start();
  const deadline = Date.now() + 3_600_000;
  await calls.Say({}, undefined, { deadline });
  expect(Math.abs(arrived[0].getDeadline() - deadline)).toBeLessThan(60_000);

  await expect(withRequest({ timeout: 500 }, () => calls.Say({ text: 'hang' }))).rejects.toMatchObject({
    code: expect.any(Number),
  });
  await until(() => arrived.slice(1).every(({ cancelled }) => cancelled));
});

test('cancellation carries on downstream', async () => {
  const { arrived, calls } = await start();
  const abort = new AbortController();
  const reply = withRequest({ signal: abort.signal, timeout: 3_600_000 }, () => calls.Say({ text: 'hang' }));
  await until(() => arrived.length === 1);
  abort.abort();
  await expect(reply).rejects.toMatchObject({ code: status.CANCELLED });
  await until(() => arrived[0].cancelled);
});

test('work that a handler leaves running is not cancelled by its answer', async () => {
  const { later, calls } = await start();
  await withRequest({ id: 'first' }, () => calls.Read({}));
  expect(await later[0]).toBe('first');
});

test('a controller in place of its signal is refused, each time', () => {
  const signal = new AbortController();
  for (let round = 0; round < 2; round++)
    expect(() => withRequest({ signal }, () => {})).toThrow(/not an AbortSignal.*INVALID_ARGUMENT/);
});
