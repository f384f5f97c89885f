import { callOver, serveEcho } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { check } from '../check/check.ts';
import { sendEchoes } from '../echo/echo-client.ts';
import { doctor } from './doctor.ts';

const gist = ({ ok, findings }) => [ok, ...findings.map(({ severity, code }) => `${severity} ${code}`)];

test('a caller that is over its rate is a warning to doctor and check, and stops only echo', async () => {
  const allow = { web: ['GET /', 'testing.v1.Echo/*', 'tcp'] };
  const t = await testMesh({
    api: { grpc: 1, https: 1, tcp: 1, allow, rate: { web: '1/h' } },
    web: { rate: { api: '1/s' } },
  });
  await serveEcho(await t.join('api'));
  await callOver.https(await t.join('web'), 'api');
  const options = { config: t.config, certs: t.certs, as: 'web' };

  for (const target of ['api', 'https://api/', 'tls://api'])
    expect(gist(await doctor(target, options))).toEqual([true, 'warning RATE_LIMITED']);
  expect(gist(await doctor('grpc://api', options))).toEqual([true]);
  expect(gist(await check(options))).toEqual([true, 'warning RULE_UNUSED', 'warning RATE_LIMITED']);
  expect(gist(await sendEchoes('api', { ...options, size: 8, count: 1, window: 1 }))).toEqual([
    false,
    'error RATE_LIMITED',
  ]);
});
