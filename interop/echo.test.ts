import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { afterTest, until } from '@handfast/mesh-fixtures/harness';
import { clientFiles, leaf, root, serverFiles } from '@handfast/mesh-fixtures/tls-faults';
import { serveEchoes } from '@handfast/probe';
import { expect, test } from '@jest/globals';

test.each(['-tls1_2', '-tls1_3'])("OpenSSL's s_client %s gets its bytes back over mutual TLS", async (version) => {
  const server = await serveEchoes(
    { host: '127.0.0.1', port: 0 },
    { ...serverFiles({ clientRoot: root }), onRefusal() {} },
  );
  afterTest(() => server.close());
  const { ca, cert, key } = clientFiles([leaf()]);
  const flags = [version, '-quiet', '-verify_return_error', '-CAfile', ca, '-cert', cert, '-key', key];
  const child = spawn('openssl', ['s_client', '-connect', `127.0.0.1:${server.address.port}`, ...flags]);
  afterTest(() => child.kill('SIGKILL'));

  const [sent, received] = [randomBytes(200_000), []];
  child.stdout.on('data', (chunk) => received.push(chunk));
  child.stdin.end(sent);
  await until(() => Buffer.concat(received).length >= sent.length);
  expect(Buffer.concat(received).equals(sent)).toBe(true);
});
