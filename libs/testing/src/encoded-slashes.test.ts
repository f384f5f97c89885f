import { testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import express from 'express';

test('encodedSlashes lets an ID with slashes reach its route, for as long as mesh.yaml has the key', async () => {
  const service = { https: 1, allow: { web: ['GET /files/*'] } };
  const t = await testMesh({ files: { ...service, encodedSlashes: true }, web: {} });
  const app = express().get('/files/:id', (request, response) => response.json(request.params));
  await (await t.join('files')).serveHttps(app);
  const web = await t.join('web');
  const get = async (path) => (await web.fetch('files', path)).json();

  for (const id of ['@scope/pkg', '2026/12/a.pdf', 'a%2Fb', '50%'])
    expect(await get(`/files/${encodeURIComponent(id)}`)).toEqual({ id });
  expect(await get('/files%2Fa')).toMatchObject({ status: 403, code: 'POLICY_DENIED' });
  for (const segment of ['..%2Fadmin', '%252e%252e', 'a%5Cb'])
    expect(await get(`/files/${segment}`)).toMatchObject({ status: 400, code: 'AMBIGUOUS_PATH' });

  await t.update({ files: service });
  const detail = expect.stringContaining('set `encodedSlashes: true` under services.files');
  await until(async () => expect(await get('/files/a%2Fb')).toMatchObject({ status: 400, detail }));
});
