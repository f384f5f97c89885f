import { constants, createSecureServer } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { listen, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { startScript } from '@handfast/mesh-fixtures/processes';
import { frame } from '@handfast/mesh/frames';
import { expect, test } from '@jest/globals';
import { promiseClient } from 'handfast';
import { behindRelay } from './relay.ts';

const SERVICES = { api: { grpc: 1, allow: { web: ['*'] } }, web: {} };

test('a peer that stops reading and then ends its side fails the uploads, and not the process', async () => {
  const t = await testMesh(SERVICES);
  await (await t.join('api')).serveGrpc(Echo.service, echoHandlers);
  const { web, lines } = await behindRelay(t, 'grpc');
  const calls = promiseClient(web.grpcClient('api', Echo));
  await calls.Say({});
  lines[0].near.pause();
  const upload = () => calls.Say({ text: 'x'.repeat(1_000_000) }).catch(({ code }) => code);
  const uploads = Array.from({ length: 8 }, upload);
  await sleep(300);
  lines[0].near.end();
  for (let turn = 0; turn < 20; turn++, await sleep(1)) void calls.Say({}).catch(() => {});
  expect(await Promise.all(uploads)).toEqual(uploads.map(() => status.UNAVAILABLE));
  expect(await calls.Say({})).toMatchObject({ caller: 'web' });
});

test('a stream that has ended well keeps its messages for a late reader, though an angry GOAWAY comes with its trailers', async () => {
  const t = await testMesh(SERVICES);
  const { lines, web } = await behindRelay(t, 'grpc');
  const server = createSecureServer(tlsFilesOf(t, 'api')).on('stream', (stream) => {
    const { session } = stream.on('error', () => {});
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    for (let count = 0; count < 40; count++) stream.write(frame(Echo.service.Spell.responseSerialize({ text: 'a' })));
    stream.once('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
    stream.once('close', () => session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM));
    setTimeout(() => {
      lines[0].near.cork();
      stream.end(frame(Echo.service.Spell.responseSerialize({ text: 'z' })));
      setTimeout(() => lines[0].near.uncork(), 200);
    }, 200);
  });
  await listen(server, t.ports('api', 'grpc')[0]);
  const call = web.grpcClient('api', Echo).Spell({});
  await until(() => lines[0]?.near.destroyed === true);
  expect(await call.toArray()).toHaveLength(41);
});

test('a server that closes waits for a caller that stands still to read its last reply', async () => {
  const t = await testMesh(SERVICES);
  const api = await t.join('api', { limits: { drainMs: 20_000 } });
  const calls = [];
  await api.serveGrpc(Echo.service, { Talk: (call) => calls.push(call.resume()) });
  const web = startScript('interop/sick/talker.ts', [], t.env);
  await until(() => calls.length > 0);
  web.child.kill('SIGSTOP');
  const closed = api.close();
  calls[0].write({ text: 'x'.repeat(900_000) });
  calls[0].end();
  await sleep(2000);
  web.child.kill('SIGCONT');
  expect(await web.ended).toMatchObject({ status: 0, stdout: 'talking\n' });
  await closed;
});
