import { Client } from '@grpc/grpc-js';
import { definitions, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { EVERY_PORT, recorder, testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';

const SERVICES = { api: { ...EVERY_PORT, allow: { api: ['*'] } } };

test('each option that is ignored is logged once, without its value', async () => {
  const log = recorder();
  const api = await (await testMesh(SERVICES)).join('api', { logger: log, inherits: false });
  await api.serveHttps((_request, response) => response.end());
  await api.serveGrpc(Echo.service, echoHandlers, {
    definitions,
    'grpc.max_concurrent_streams': 1,
    tls: { key: 'hunter2' },
  });
  for (let turn = 0; turn < 3; turn++) {
    api.grpcClient('api', Echo, {
      interceptors: [],
      compression: 'gzip',
      'grpc.keepalive_time_ms': 1,
      unset: undefined,
    });
    await api.fetch('api', '/', { redirect: turn === 0 ? 'manual' : 'follow', integrity: 'hunter2', timeout: 10_000 });
  }
  expect(log.lines.filter(({ code }) => code === 'OPTION_IGNORED').map(({ message }) => message)).toEqual([
    'joinMesh ignores the option "inherits"',
    'serveGrpc ignores the option "grpc.max_concurrent_streams"',
    'serveGrpc ignores the option "tls"',
    'grpcClient ignores the option "grpc.keepalive_time_ms"',
    'fetch ignores the option "integrity"',
    'fetch ignores the option "redirect"',
  ]);
  expect(JSON.stringify(log.lines)).not.toContain('hunter2');
});

test('what cannot be ignored safely is refused', async () => {
  const t = await testMesh(SERVICES);
  await expect(t.join('api', { inherit: 'false' })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  const api = await t.join('api');
  expect(() => api.grpcClient('api', Echo, { compression: 'zip' })).toThrow("Give 'gzip' or 'deflate'");
  class DropsOptions extends Client {
    constructor(address, credentials) {
      super(address, credentials, {});
    }
  }
  expect(() => api.grpcClient('api', DropsOptions)).toThrow('outside the mesh');
});
