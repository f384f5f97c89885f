import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectivityState } from '@grpc/grpc-js';
import { Echo, echoHandlers, openStream } from '@handfast/mesh-fixtures/echo';
import { statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { start, startScript } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { goPeer } from '../fixtures/echo-peers.ts';
import { node24 } from '../fixtures/fault-servers.ts';

const SERVICES = { api: { grpc: 1, https: 1, tcp: 1, admin: 1, allow: { web: ['*'] } }, web: {} };
const NO_PONG = { code: 'TIMEOUT', message: expect.stringContaining('did not answer a ping') };

test('grpc-go, with its default limit on pings, puts up with a client whose calls all wait', async () => {
  const t = await testMesh(SERVICES);
  await goPeer(t, 'api', { allow: 'web' });
  const client = (await t.join('web')).grpcClient('api', Echo);
  const uploads = [];
  // Each is unanswered for long enough to be checked on, and a fourth ping would end them all.
  for (let count = 0; count < 6; count++, await sleep(3500)) {
    const upload = {};
    upload.reply = new Promise(
      (resolve) => (upload.call = client.Collect((error, note) => resolve(error ?? note.text))),
    );
    upload.call.write({ text: 'kept' });
    uploads.push(upload);
  }
  for (const { call } of uploads) call.end();
  expect(await Promise.all(uploads.map(({ reply }) => reply))).toEqual(uploads.map(() => 'kept'));
});

test('a quiet stream ends when its peer freezes: at a server in Go, and at either end of a retired connection', async () => {
  async function inGo() {
    const t = await testMesh(SERVICES);
    const { child } = await goPeer(t, 'api', { allow: 'web' });
    const stream = await openStream('grpc', await t.join('web'), 'api');
    child.kill('SIGSTOP');
    expect(await stream.ended).toMatchObject(NO_PONG);
  }

  async function retiredServer() {
    const t = await testMesh(SERVICES);
    const api = startScript('interop/sick/replica.ts', [], t.env);
    await api.printed('serving');
    const web = await t.join('web');
    const stream = await openStream('grpc', web, 'api');
    api.child.kill('SIGTERM');
    const channel = web.grpcChannel('api');
    await until(() => channel.getConnectivityState(true) !== connectivityState.READY);
    api.child.kill('SIGSTOP');
    expect(await stream.ended).toMatchObject(NO_PONG);
  }

  async function retiredClient(isFrozen) {
    const t = await testMesh(SERVICES);
    const api = await t.join('api', { limits: { drainMs: 120_000 } });
    const calls = [];
    await api.serveGrpc(Echo.service, { Talk: (call) => calls.push(call) && echoHandlers.Talk(call) });
    const web = startScript('interop/sick/talker.ts', [], t.env);
    await web.printed('talking');
    if (isFrozen) web.child.kill('SIGSTOP');
    const closed = api.close();
    if (isFrozen) return once(calls[0], 'cancelled');
    await sleep(35_000);
    expect((await statusOf(t, 'api')).peers).toHaveLength(1);
    calls[0].end();
    await closed;
    expect(await web.ended).toMatchObject({ status: 0 });
  }

  await Promise.all([inGo(), retiredServer(), retiredClient(true), retiredClient(false)]);
}, 80_000);

test.each([
  ['this Node', process.execPath],
  ['Node 24', node24()],
])('on %s, two ends that both write more than the kernel holds do not wait for each other', async (_, node) => {
  const t = await testMesh(SERVICES);
  const inside = `
    ip link set lo up
    for buffers in rmem wmem; do echo 4096 65536 131072 > /proc/sys/net/ipv4/tcp_$buffers; done
    exec "$0" --import tsx interop/sick/crossfire.ts`;
  const { ended } = start('unshare', ['--net', 'bash', '-ec', inside, node], { env: t.env });
  expect(await ended).toMatchObject({ status: 0, stdout: '24\n' });
});
