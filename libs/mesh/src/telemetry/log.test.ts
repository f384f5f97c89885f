import { adminOf, recorder, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';

const FAILURES = {
  throws() {
    throw new Error('no room');
  },
  rejects: () => Promise.reject(new Error('no room')),
};

test.each(Object.keys(FAILURES))('a logger that %s costs its lines, and no call or reload', async (how) => {
  const t = await testMesh({ api: { https: 1, admin: 1, allow: { web: ['*'] } }, web: {} });
  const fail = FAILURES[how];
  const logger = { debug: fail, info: fail, warn: fail, error: fail, isLevelEnabled: fail };
  const api = await t.join('api', { logger });
  await api.serveHttps((_, response) => response.end('served'));
  expect(await (await (await t.join('web')).fetch('api', '/')).text()).toBe('served');
  for (let rotations = 0; rotations < 2; rotations++) {
    const { serial } = await statusOf(t, 'api');
    await t.rotate('api');
    await until(async () => (await statusOf(t, 'api')).serial !== serial);
  }

  const lost = async () => Number(/^handfast_log_lines_lost_total (\d+)/m.exec(await metrics())[1]);
  const metrics = async () => (await adminOf(t, 'api', '/metrics')).text();
  const before = await lost();
  api.log.info({}, 'lost');
  const mended = recorder();
  Object.assign(logger, mended);
  api.log.info({}, 'kept');
  expect([await lost(), mended.lines.map(({ message }) => message)]).toEqual([before + 1, ['kept']]);
});
