import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { statusOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';

const digestOf = (path) => `sha256:${createHash('sha256').update(readFileSync(path)).digest('hex')}`;

test('/status has the digest of the bytes in force: a comment changes it, and a refused file does not', async () => {
  const t = await testMesh({ api: { admin: 1 } });
  await t.join('api');
  expect((await statusOf(t, 'api')).configDigest).toBe(digestOf(t.config));

  writeFileSync(t.config, `\uFEFF# A comment\r\n${readFileSync(t.config, 'utf8')}`, 'utf16le');
  const inForce = digestOf(t.config);
  await until(async () => (await statusOf(t, 'api')).configDigest === inForce);

  writeFileSync(t.config, 'services: [');
  await until(async () => (await statusOf(t, 'api')).faults.length > 0);
  expect((await statusOf(t, 'api')).configDigest).toBe(inForce);
});
