import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { Metadata, status } from '@grpc/grpc-js';
import { startIssuer } from '@handfast/mesh-fixtures/oidc-issuer';
import { accepts, eventually } from '@handfast/mesh-fixtures/wait-for';
import { retireKey, rotateKeys } from '@handfast/scripts/keyrings';
import { Orders } from '@handfast/shop';
import { testChat } from '@handfast/shop-fixtures/chat-suite';
import { testCrashes, testOrders } from '@handfast/shop-fixtures/orders-suite';
import { startShop } from '@handfast/shop-fixtures/shop';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { promiseClient } from 'handfast';
import { decodeProtectedHeader } from 'jose';

const items = [{ sku: 'key', quantity: 1 }];
let shop, gateway, token;

beforeAll(async () => {
  const env = { SHOP_REQUESTS_PER_MINUTE: '100000', SHOP_MESSAGES_PER_MINUTE: '100000' };
  shop = await startShop({ replicas: { gateway: 2, orders: 2, inventory: 2 }, env });
  [gateway] = shop.gateways;
  token = await gateway.signIn('tester');
}, 120_000);
afterAll(() => shop?.close());

describe('orders', () => {
  testOrders(() => shop);

  test("the gateway's word alone opens nobody's orders", async () => {
    const impostor = await shop.mesh.join('gateway', { replica: 2 });
    const orders = promiseClient(impostor.grpcClient('orders', Orders));
    const bearing = (value) => Metadata.fromHttp2Headers({ authorization: `Bearer ${value}` });
    const [header, , signature] = token.split('.');
    const forged = [header, (await gateway.signIn('ada')).split('.')[1], signature].join('.');

    await expect(orders.listOrders({})).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
    await expect(orders.listOrders({}, bearing(forged))).rejects.toMatchObject({ code: status.UNAUTHENTICATED });
    expect((await orders.listOrders({}, bearing(token))).orders).toEqual([]);
    expect((await impostor.fetch('inventory', '/reservations', { method: 'POST' })).status).toBe(403);
    await impostor.close();
  });
});

describe('the gateway', () => {
  test.each([
    [401, 'GET', '/api/orders', { token: undefined }],
    [401, 'POST', '/api/orders', { token: 'a.b.c', body: '{' }],
    [404, 'GET', '/nowhere', {}],
    [400, 'GET', '/api/orders/%E0%A4%A', {}],
    [400, 'GET', `/api/orders/${'a'.repeat(101)}`, {}],
    [426, 'GET', '/ws', {}],
    [400, 'POST', '/api/orders', { body: '{' }],
    [400, 'POST', '/api/orders', { body: { items: [], address: 'x' } }],
    [400, 'POST', '/api/orders', { body: { items: [{ sku: 'key', quantity: -1 }], address: 'x' } }],
    [400, 'POST', '/api/orders', { body: { items: [{ sku: 'key', quantity: '1' }], address: 'x' } }],
    [400, 'POST', '/api/orders', { body: { items, address: 'a\0b' } }],
    [400, 'POST', '/api/orders', { body: { items, address: 'x' }, headers: { 'idempotency-key': 'k'.repeat(256) } }],
    [413, 'POST', '/api/orders', { body: { items, address: 'x'.repeat(70_000) } }],
    [415, 'POST', '/api/orders', { body: 'x', headers: { 'content-type': 'text/plain' } }],
    [400, 'POST', '/api/session', { body: { name: ' ' } }],
    // Short enough only once it has been normalised, which takes quadratic time and so must come after the limit.
    [400, 'POST', '/api/session', { body: { name: 'e\u0301'.repeat(64) } }],
  ])('answers %i to a bad %s %s, as a problem (%#)', async (code, method, path, options) => {
    const { headers, body } = await gateway.call(method, path, { token, ...options });
    expect(headers['content-type']).toMatch(/^application\/problem\+json/);
    expect(body).toMatchObject({ status: code, title: expect.any(String), detail: expect.any(String) });
    expect(headers).toMatchObject({ 'x-request-id': body.requestId, 'x-content-type-options': 'nosniff' });
  });

  test('speaks HTTP/2, and sends HSTS except to loopback names', async () => {
    const session = connectHttp2(`https://127.0.0.1:${gateway.port}`, { ca: shop.ca });
    const headersFor = async (authority) =>
      (await once(session.request({ ':path': '/', ':authority': authority }).resume(), 'response'))[0];
    expect(await headersFor('shop.example')).toMatchObject({
      ':status': 200,
      'strict-transport-security': 'max-age=31536000',
    });
    for (const name of ['localhost:8443', '127.0.0.1', '[::1]:8443']) {
      expect(Object.keys(await headersFor(name))).not.toContain('strict-transport-security');
    }
    session.close();
  });

  test('does not wait for the rest of a body that it has refused', async () => {
    const socket = connectTls({ host: '127.0.0.1', port: gateway.port, ca: shop.ca });
    socket.write('POST /api/orders HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999\r\n\r\n{');
    const session = connectHttp2(`https://127.0.0.1:${gateway.port}`, { ca: shop.ca });
    const stream = session.request({ ':method': 'POST', ':path': '/api/orders' }).resume();
    stream.write('{');

    const [answer, [headers]] = await Promise.all([text(socket), once(stream, 'response'), once(stream, 'close')]);
    expect([answer.split(' ')[1], headers[':status']]).toEqual(['401', 401]);
    session.close();
  }, 30_000);

  test('ends the connection of every upgrade that does not become a chat', async () => {
    const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
    const key = `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n`;
    const upgrade = (path) => get(path, `Connection: Upgrade\r\nUpgrade: websocket\r\n${key}`);
    const requests = [upgrade('/%E0'), upgrade(`/api/orders/${'a'.repeat(101)}`), upgrade('/nowhere'), upgrade('/ws')];
    const answers = [...requests, get('/api/products') + upgrade('/ws')].map((request) => {
      const socket = connectTls({ host: '127.0.0.1', port: gateway.port, ca: shop.ca });
      socket.write(request);
      return text(socket);
    });
    const statuses = (await Promise.all(answers)).map((answer) => answer.split(' ')[1]);
    expect(statuses).toEqual(['400', '400', '404', '401', undefined]);
  }, 30_000);

  test('takes TLS 1.2 only with ECDHE and AEAD', async () => {
    const handshake = async (ciphers) => {
      const socket = connectTls({ host: '127.0.0.1', port: gateway.port, ca: shop.ca, maxVersion: 'TLSv1.2', ciphers });
      await once(socket, 'secureConnect');
      return socket.end().getProtocol();
    };
    expect(await handshake('ECDHE+AESGCM')).toBe('TLSv1.2');
    await expect(handshake('ALL:!AESGCM:!CHACHA20')).rejects.toThrow(/handshake failure/);
  });

  test('gives a request an ID that follows it to orders, and logs no token or address', async () => {
    const body = { items, address: '7 Secret Lane' };
    const { headers } = await gateway.call('POST', `/api/orders?t=${token}`, {
      token,
      body,
      headers: { 'x-request-id': 'mine' },
    });
    const lines = () =>
      shop
        .log()
        .split('\n')
        .filter((line) => line.includes(headers['x-request-id']));
    await eventually(() =>
      expect(lines().map((line) => JSON.parse(line).msg)).toEqual(expect.arrayContaining(['order placed', 'request'])),
    );
    for (const secret of [token.split('.')[2], 'Secret Lane', '"mine"']) expect(shop.log()).not.toContain(secret);
  });

  test('opens the chat only to a signed-in user, from its own page or from no page', async () => {
    const room = { room: 'door' };
    await expect(gateway.chat(undefined, { ...room, token })).rejects.toMatchObject({ status: 401 });
    await expect(gateway.chat(token, room, { origin: 'https://evil.example' })).rejects.toMatchObject({ status: 403 });
    await expect(gateway.chat(token, { room: 'a b' })).rejects.toMatchObject({ status: 400 });
    await expect(gateway.chat(token, { ...room, after: 'x' })).rejects.toMatchObject({ status: 400 });

    const page = { origin: `https://127.0.0.1:${gateway.port}`, protocols: [`bearer.${token}`, 'chat.v1'] };
    const { socket, closed } = await gateway.chat(undefined, room, page);
    expect(socket.protocol).toBe('chat.v1');
    socket.send('x'.repeat(70_000));
    expect(await closed).toBe(1009);
  });
});

describe('chat', () => {
  testChat(() => shop);
});

describe('changes and faults', () => {
  testCrashes(() => shop);

  test('keys rotate without a restart: old orders still open, and a retired key ends its sessions', async () => {
    const { body: order } = await gateway.insist(token, items);
    await rotateKeys(shop.data, ['address', 'session'], new Date());
    await retireKey(shop.data, 'session-1');

    await eventually(async () => expect((await gateway.call('GET', '/api/me', { token })).status).toBe(401));
    token = await gateway.signIn('tester');
    expect(decodeProtectedHeader(token).kid).toBe('session-2');
    await eventually(async () =>
      expect((await gateway.call('GET', `/api/orders/${order.id}`, { token })).body).toEqual(order),
    );
  });

  test('when the mesh refuses a service, the user sees a server fault and nothing of the mesh', async () => {
    const closed = (name) => ({ ...shop.services, [name]: { ...shop.services[name], allow: {} } });
    for (const name of ['inventory', 'orders']) {
      await shop.mesh.update(closed(name));
      const { body } = await eventually(async () => {
        const answer = await gateway.order(token, items);
        expect(answer.status).toBe(name === 'orders' ? 500 : 503);
        return answer;
      });
      expect(JSON.stringify(body)).not.toMatch(/spiffe|mesh|inventory|POLICY|127\.0/i);
    }
    await shop.mesh.update(shop.services);
  });

  test('SIGTERM sends chat clients elsewhere, lets a request finish, and ends each service cleanly', async () => {
    const { closed } = await gateway.chat(token, { room: 'last' });
    await shop.gateways[1].chat(await shop.gateways[1].signIn('stays'), { room: 'last' });
    const slow = connectTls({ host: '127.0.0.1', port: gateway.port, ca: shop.ca });
    const headers = 'Host: localhost\r\nContent-Type: application/json\r\nContent-Length: 12\r\nExpect: 100-continue';
    slow.write(`POST /api/session HTTP/1.1\r\n${headers}\r\n\r\n`);
    await once(slow, 'readable');

    const codes = Promise.all(Object.keys(shop.services).map((name) => shop.kill(name, 0, 'SIGTERM')));
    expect(await closed).toBe(1001);
    await eventually(async () => expect(await accepts(gateway.port)).toBe(false));
    slow.write('{"name":"a"}');
    expect(await text(slow)).toMatch(/200 OK.*connection: close/is);
    expect(await codes).toEqual([0, 0, 0, 0]);
  });

  test('the gateway does not start without a way to sign in, and says so in one message', async () => {
    const { exitCode, message } = await shop
      .start('gateway', 0, { SHOP_DEMO_SIGN_IN: '', HANDFAST_LOG_LEVEL: 'warn' })
      .catch((error) => error);
    expect([exitCode, message]).toEqual([
      1,
      expect.stringMatching(/^✗ gateway: There is no way to sign in.*\n.*SHOP_DEMO_SIGN_IN=1\.\n$/),
    ]);
  });

  test('with OIDC there is no demo sign-in, and beyond its limit an address gets 429, WebSockets too', async () => {
    const issuer = await startIssuer();
    await shop.start('gateway', 0, { ...issuer.env, SHOP_REQUESTS_PER_MINUTE: '3' });
    expect((await gateway.call('POST', '/api/session', { body: { name: 'ada' } })).status).toBe(404);
    expect((await gateway.call('GET', '/api/me', { token })).status).toBe(401);
    expect((await gateway.call('GET', '/api/me', { token: await issuer.token() }).finally(issuer.close)).body).toEqual({
      name: 'Ada',
    });

    const limited = await gateway.call('GET', '/api/orders', { headers: { 'x-forwarded-for': '192.0.2.1' } });
    expect([limited.status, limited.headers['retry-after']]).toEqual([429, expect.stringMatching(/^[1-9]\d?$/)]);
    expect((await gateway.call('GET', '/%E0')).status).toBe(429);
    await expect(gateway.chat(token, {})).rejects.toMatchObject({ status: 429 });
  });
});
