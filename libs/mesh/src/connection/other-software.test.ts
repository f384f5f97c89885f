import { once } from 'node:events';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { swapFolder } from '@handfast/certs';
import { callOver, serveEcho } from '@handfast/mesh-fixtures/echo';
import {
  afterTest,
  EVERY_PORT,
  everythingFrom,
  listen,
  rawClient,
  rootOf,
  statusOf,
  testMesh,
  tlsFilesOf,
  until,
} from '@handfast/mesh-fixtures/harness';
import { filesOf, makeCa, makeLeaf, pem } from '@handfast/mesh-fixtures/pki';
import { describe, expect, jest, test } from '@jest/globals';

const SERVICES = { api: { ...EVERY_PORT, allow: { legacy: ['*'] } }, legacy: { https: 1 } };
const GET = 'GET / HTTP/1.1\r\nhost: api\r\n\r\n';

describe('once we have left a root, other software that still shows it is asked for a new handshake', () => {
  async function halfRotated() {
    const t = await testMesh(SERVICES);
    const api = await t.join('api', { limits: { idleMs: 600_000 } });
    await serveEcho(api);
    const [former, next] = [rootOf(t), makeCa({ notBefore: Date.now() })];
    swapFolder(join(t.certs, 'api'), filesOf(makeLeaf(next), former, next));
    await until(async () => (await statusOf(t, 'api')).issuerRoot === next.certificate.fingerprint);
    return { t, api, files: { ...tlsFilesOf(t, 'legacy'), ca: pem(former, next) } };
  }

  test('as a client', async () => {
    const { t, files } = await halfRotated();
    const socket = rawClient(t.ports('api', 'https')[0], { ...files, checkServerIdentity() {} });
    expect(await everythingFrom(socket)).toMatch(/^HTTP\/1.1 408 [^]*CONNECTION_RETIRED/);
  });

  test('by a process that started in the middle of the rotation', async () => {
    const { t, api, files } = await halfRotated();
    await api.close();
    await serveEcho(await t.join('api', { limits: { idleMs: 600_000 } }));
    const socket = rawClient(t.ports('api', 'https')[0], { ...files, checkServerIdentity() {} });
    expect(await everythingFrom(socket)).toMatch(/^HTTP\/1.1 408 [^]*CONNECTION_RETIRED/);
  });

  test('as a server', async () => {
    const { t, api, files } = await halfRotated();
    const sockets = new Set();
    const server = createServer(files, ({ socket }, response) => response.end(String(sockets.add(socket).size)));
    await listen(server, t.ports('legacy', 'https')[0]);
    await until(async () => expect(await callOver.https(api, 'legacy')).toBe('2'));
  });
});

describe('a closing server and an HTTP/1.1 client that is not Handfast', () => {
  async function afterOneRequest() {
    const t = await testMesh(SERVICES);
    const api = await t.join('api', { limits: { drainMs: 600_000 } });
    await api.serveHttps((_request, response) => response.end('answer'));
    const socket = rawClient(t.ports('api', 'https')[0], tlsFilesOf(t, 'legacy'));
    await once(socket, 'secureConnect');
    // However slow the machine, the client counts as busy until the clock is let go.
    const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    afterTest(() => clock.mockRestore());
    socket.write(GET);
    await once(socket, 'data');
    const [closed, received] = [api.close(), everythingFrom(socket)];
    await until(async () => !(await statusOf(t, 'api')).ready);
    return { socket, clock, closed, received };
  }

  test('a busy one is answered once more, and told so', async () => {
    const { socket, closed, received } = await afterOneRequest();
    socket.write(GET + GET);
    expect(await received).toMatch(/^HTTP\/1.1 200 OK\r\nconnection: close\r\n(.+\r\n)+\r\nanswer$/);
    await closed;
  });

  test('one that falls quiet does not hold the server up', async () => {
    const { clock, closed, received } = await afterOneRequest();
    clock.mockRestore();
    expect(await received).toMatch(/^HTTP\/1.1 408/);
    await closed;
  });
});
