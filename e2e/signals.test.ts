import { adminOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { startScript } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

const SERVICES = { api: { https: 1, admin: 1, allow: { web: ['*'] } }, web: {} };

/** A service that has been sent the signal, and is not ready, while it holds a request. */
async function draining(listener, signal) {
  const t = await testMesh(SERVICES);
  const service = startScript('e2e/fixtures/slow-service.ts', [listener, signal], t.env);
  await service.printed('serving');
  const reply = (await t.join('web')).fetch('api', '/', { method: 'POST' }).then(
    (response) => response.text(),
    ({ code }) => code,
  );
  await service.printed('holding');
  service.child.kill(signal);
  await until(async () => (await adminOf(t, 'api', '/readyz')).status === 503);
  return { t, service, reply };
}

test.each([
  ['SIGTERM', 'nobody'],
  ['SIGTERM', 'the program'],
  ['SIGTERM', 'signal-exit'],
  ['SIGINT', 'nobody'],
  ['SIGINT', 'the program'],
])('on %s it turns not ready, drains and exits, when %s listens too', async (signal, listener) => {
  const { t, service, reply } = await draining(listener, signal);
  expect((await adminOf(t, 'api', '/livez')).status).toBe(200);
  service.child.kill('SIGUSR2');
  expect(await reply).toBe('finished');

  const { status, stdout, stderr } = await service.ended;
  expect([status, stdout.includes('cleaned up')]).toEqual([0, listener !== 'nobody']);
  expect(JSON.parse(stderr.trim().split('\n').at(-1))).toMatchObject({
    level: 'info',
    service: 'api',
    msg: 'Left the mesh',
  });
});

test('a second SIGINT exits at once', async () => {
  const { service, reply } = await draining('signal-exit', 'SIGINT');
  service.child.kill('SIGINT');
  const { status, stdout, stderr } = await service.ended;
  expect([status, await reply]).toEqual([130, 'CONNECTION_LOST']);
  expect([stdout.includes('cleaned up'), stderr.includes('Left the mesh')]).toEqual([true, false]);
});

test('a script that Ctrl-C cuts short does not report success', async () => {
  const t = await testMesh(SERVICES);
  const script = startScript('e2e/fixtures/slow-service.ts', ['a script'], t.env);
  await script.printed('serving');
  script.child.kill('SIGINT');
  expect((await script.ended).status).toBe(130);
});
