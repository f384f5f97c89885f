import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterTest, listen, recorder } from '@handfast/mesh-fixtures/harness';
import { joinMesh } from 'handfast';

/**
 * Joins as `web`, with a relay before one port of `api`. Each of `lines` is a connection, which is dead once it has
 * `isDead`, and carries its requests at `bytesPerMs`. While `stalls` is set, new ones get no answer.
 */
export async function behindRelay(t, kind, { bytesPerMs = Infinity } = {}) {
  const [port] = t.ports('api', kind);
  const relay = { lines: [], stalls: false, web: undefined };
  const server = createServer({ noDelay: true }, (near) => {
    const line = { near, isDead: relay.stalls };
    const far = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    relay.lines.push(line);
    far.on('data', (chunk) => line.isDead || near.write(chunk)).on('close', () => line.isDead || near.end());
    near.on('close', () => far.destroy());
    near.on('data', (chunk) => {
      if (!line.isDead) far.write(chunk);
      if (bytesPerMs < Infinity) setTimeout(() => near.resume(), near.pause() && chunk.length / bytesPerMs);
    });
  });
  await listen(server, 0);
  const config = `${t.config}.web`;
  writeFileSync(config, readFileSync(t.config, 'utf8').replace(new RegExp(`\\b${port}\\b`), server.address().port));
  relay.web = await joinMesh('web', { config, certs: t.certs, logger: recorder(), limits: { drainMs: 100 } });
  afterTest(() => relay.web.close());
  return relay;
}
