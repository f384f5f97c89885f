// How long a server takes to end the open streams of a peer that takes no notice, from the moment its file changes.
import { cpSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openStream, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { joinMesh } from 'handfast';
import { createTestMesh, type TestMesh } from 'handfast/testing';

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
    await serveEcho(await t.join('api'));
    const frozen = mkdtempSync(join(tmpdir(), 'handfast-bench-'));
    cpSync(join(t.config, '..'), frozen, { recursive: true });
    const web = await joinMesh('web', { config: join(frozen, 'mesh.yaml') });
    const streams = await Promise.all(PROTOCOLS.map((protocol) => openStream(protocol, web, 'api')));

    await change.make(t);
    await Promise.all(streams.map(({ ended }) => ended));
    times.push(Date.now() - statSync(change.file(t)).mtimeMs);
    await Promise.all([web.close(), t.close()]);
    rmSync(frozen, { recursive: true });
  }
  times.sort((one, other) => one - other);
  console.log(`${name}: median ${times[ROUNDS / 2]?.toFixed()} ms, worst ${times.at(-1)?.toFixed()} ms`);
}
