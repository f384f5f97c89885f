import { once } from 'node:events';
import { connect } from 'node:net';
import { callOver, serveEcho } from '@handfast/mesh-fixtures/echo';
import {
  adminOf,
  afterTest,
  EVERY_PORT,
  everythingFrom,
  recorder,
  testMesh,
  until,
} from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';

async function start(limits) {
  const t = await testMesh({ api: { ...EVERY_PORT, allow: { web: ['*'], other: ['*'] } }, web: {}, other: {} });
  const log = recorder();
  const api = await t.join('api', { logger: log, limits });
  await serveEcho(api);
  const plain = () => {
    const socket = connect(t.ports('api', 'tcp')[0], '127.0.0.1').on('error', () => {});
    afterTest(() => socket.destroy());
    return socket;
  };
  return { t, log, api, plain };
}

test('a handshake that trickles is dropped at the limit', async () => {
  const { log, plain } = await start({ handshakeMs: 300 });
  const socket = plain();
  socket.write(Buffer.of(0x16, 3, 1, 0x20, 0));
  const trickle = setInterval(() => socket.write('x'), 50);
  await everythingFrom(socket);
  clearInterval(trickle);
  expect(log.codes()).toEqual(['TIMEOUT']);
});

test('silent sockets cannot lock out a client that gets on with it', async () => {
  const { t, log, plain } = await start({ handshakes: 3, handshakeMs: 600_000 });
  const silent = Array.from({ length: 10 }, () => plain().resume());
  await until(() => silent.filter(({ destroyed }) => destroyed).length === 7);
  expect(await callOver.tcp(await t.join('web'), 'api')).toBe('web');
  expect(log.codes()).toContain('CONNECTION_LIMIT');
});

test('one peer cannot take all the connections, nor all of them together more than the limit', async () => {
  const { t } = await start({ connectionsPerPeer: 2, connections: 3 });
  const [web, other] = [await t.join('web'), await t.join('other')];
  const [first] = [await web.connect('api'), await web.connect('api')];
  await expect(web.connect('api')).rejects.toMatchObject({ code: 'CONNECTION_LIMIT' });
  await other.connect('api');
  await expect(other.connect('api')).rejects.toMatchObject({ code: 'CONNECTION_LIMIT' });
  first.destroy();
  await until(() => other.connect('api'));
});

test('a flood of refusals is counted in full and logged in part, and hides no other', async () => {
  const { t, log, api, plain } = await start();
  await Promise.all(Array.from({ length: 40 }, () => everythingFrom(plain().end('GET / HTTP/1.1\r\n\r\n'))));
  await t.update({ stranger: {} });
  await expect(callOver.tcp(await t.join('stranger'), 'api')).rejects.toMatchObject({ code: 'POLICY_DENIED' });

  expect(await (await adminOf(t, 'api', '/metrics')).text()).toContain(
    'handfast_refusals_total{protocol="tcp",direction="inbound",code="NOT_TLS"} 40',
  );
  await api.close();
  expect(log.codes()).toEqual([...Array(5).fill('NOT_TLS'), 'POLICY_DENIED']);
  expect(log.lines).toContainEqual(expect.objectContaining({ withheld: { NOT_TLS: 35 } }));
});

test('a probe that only connects is no refusal', async () => {
  const { t, log, plain } = await start();
  await everythingFrom(plain().end());
  await callOver.tcp(await t.join('web'), 'api');
  expect(log.codes()).toEqual([]);
});

test('raw TCP carries any bytes unchanged, and is cut when it stays idle', async () => {
  const { t } = await start({ tcpIdleMs: 1000 });
  const socket = await (await t.join('web')).connect('api');
  const bytes = Buffer.from(Array.from({ length: 1_000_000 }, (_, index) => index % 251));
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).write(bytes);
  await once(socket, 'close');
  expect(Buffer.concat(chunks).equals(Buffer.concat([Buffer.from('web'), bytes]))).toBe(true);
});
