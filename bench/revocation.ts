// How long a server takes to end the open streams of a peer that takes no notice, from the moment its file changes.
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { joinMesh, type Mesh } from 'handfast';
import { createTestMesh, type TestMesh } from 'handfast/testing';
import { Echo } from './peers/echo-service.ts';

const ROUNDS = 20;
const API = { grpc: 1, https: 1, tcp: 1 };
const CHANGES: Record<string, { make(t: TestMesh): Promise<void>; file(t: TestMesh): string }> = {
  revoked: { make: (t) => t.revoke('web'), file: (t) => join(t.certs, 'api', 'ca.crl') },
  denied: { make: (t) => t.update({}, ['spiffe://test.internal/ns/default/sa/web']), file: (t) => t.config },
  'rule removed': { make: (t) => t.update({ api: API }), file: (t) => t.config },
};

process.env['HANDFAST_LOG_LEVEL'] = 'silent';
for (const [name, change] of Object.entries(CHANGES)) {
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const t = await createTestMesh({ services: { api: { ...API, allow: { web: ['*'] } }, web: {} } });
    await serveStreams(await t.join('api'));
    const frozen = mkdtempSync(join(tmpdir(), 'handfast-bench-'));
    cpSync(join(t.config, '..'), frozen, { recursive: true });
    const web = await joinMesh('web', { config: join(frozen, 'mesh.yaml') });
    const streams = await openStreams(web);

    await change.make(t);
    await Promise.all(streams);
    times.push(Date.now() - statSync(change.file(t)).mtimeMs);
    await Promise.all([web.close(), t.close()]);
    rmSync(frozen, { recursive: true });
  }
  times.sort((one, other) => one - other);
  console.log(`${name}: median ${times[ROUNDS / 2]?.toFixed()} ms, worst ${times.at(-1)?.toFixed()} ms`);
}

async function serveStreams(api: Mesh): Promise<void> {
  await api.serveGrpc(Echo.service, { Talk: (call: Duplex) => call.pipe(call) });
  await api.serveHttps((_, response) => response.write('hello'));
  await api.serveTcp((socket) => socket.write('hello'));
}

/** One stream over each protocol. Once all have carried something, it gives a promise of each one's end. */
async function openStreams(web: Mesh): Promise<Promise<unknown>[]> {
  const call = web.grpcClient('api', Echo).Talk();
  call.write({ text: 'hello' });
  await once(call, 'data');
  const response = await web.fetch('api', '/');
  const socket = await web.connect('api');
  await once(socket, 'data');
  return [once(call, 'error'), response.text(), once(socket, 'close')].map((ended) => ended.catch(() => {}));
}
