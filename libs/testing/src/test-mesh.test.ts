import { existsSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { createTestMesh } from './test-mesh.ts';

test('each replica has a port of its own, which an update keeps', async () => {
  const t = await createTestMesh({ services: { api: { https: 2 } } });
  const ports = t.ports('api', 'https');
  await t.update({ api: { https: 2, tcp: 1 } });
  expect(t.ports('api', 'https')).toEqual(ports);
  expect(new Set([...ports, ...t.ports('api', 'tcp')]).size).toBe(3);
  await t.close();
});

test('closing ends what has joined, and deletes the files', async () => {
  const t = await createTestMesh({ services: { api: { https: 1, allow: { web: ['*'] } }, web: {} } });
  const web = await t.join('web');
  await t.close();
  await expect(web.fetch('api', '/')).rejects.toMatchObject({ code: 'CLOSED' });
  expect([existsSync(t.config), existsSync(t.certs)]).toEqual([false, false]);
});
