import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { revokedIdsToText } from '@handfast/identity';
import { callOver, openStream, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { EVERY_PORT, idOf, joinDeaf, rootOf, statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { keyPem, makeLeaf, pem, put } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';

test('a line in ca.crt cuts open connections, and keeps the old certificate out once the ID is admitted again', async () => {
  const t = await testMesh({ api: { ...EVERY_PORT, allow: { web: ['*'] } }, web: {} });
  const [id, now] = [idOf('web'), Math.floor(Date.now() / 1000) * 1000];
  const publish = (entry) => {
    const file = revokedIdsToText([entry]) + pem(rootOf(t));
    put(join(t.certs, 'api'), { 'ca.crt': file });
    return `sha256:${createHash('sha256').update(file).digest('hex')}`;
  };
  await serveEcho(await t.join('api'));
  const thief = await joinDeaf(t, 'web');
  const streams = await Promise.all(PROTOCOLS.map((protocol) => openStream(protocol, thief, 'api')));

  const trustDigest = publish({ id, since: now });
  const [grpcEnd] = await Promise.all(streams.map(({ ended }) => ended));
  expect(grpcEnd).toMatchObject({ code: 'CERT_REVOKED' });
  expect(await statusOf(t, 'api')).toMatchObject({ trustDigest, revokedIds: [{ id }], faults: [] });

  const leaf = makeLeaf(rootOf(t), { uris: [id], notBefore: now });
  put(join(t.certs, 'web'), { 'tls.crt': pem(leaf), 'tls.key': keyPem(leaf) });
  const web = await t.join('web');
  await expect(callOver.https(web, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' });
  publish({ id, before: now });
  await until(() => callOver.https(web, 'api'));
  for (const protocol of PROTOCOLS)
    await expect(callOver[protocol](thief, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' });
});
