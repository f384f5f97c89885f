import { Readable } from 'node:stream';
import { until } from '@handfast/mesh-fixtures/harness';
import { CLI, start } from '@handfast/mesh-fixtures/processes';
import { clientFiles, serverFiles } from '@handfast/mesh-fixtures/tls-faults';
import { describe, expect, test } from '@jest/globals';
import { scan } from 'handfast/probe';
import { goServer, node24, OPENSSL_VERSIONS, opensslServer } from './fixtures/fault-servers.ts';

const scanPort = async (port, options) =>
  (await Readable.from(scan([`127.0.0.1:${port}`], { timeout: 30_000, ...options })).toArray())[0];

async function opensslSees(port) {
  const flags = ['-brief', '-min_protocol', 'TLSv1', '-cipher', 'DEFAULT:@SECLEVEL=0'];
  const { stderr } = await start('openssl', ['s_client', '-connect', `127.0.0.1:${port}`, ...flags]).ended;
  const [, minor = '0'] = /Protocol version: TLSv1(?:\.(\d))?/.exec(stderr);
  return `TLS 1.${minor}`;
}

describe.each([
  ["OpenSSL's s_server", opensslServer],
  ['a Go server', goServer],
])('against %s', (_, serve) => {
  test.each(Object.keys(OPENSSL_VERSIONS))('both kinds of scan agree with s_client on %s', async (maxVersion) => {
    const port = await serve(serverFiles({ maxVersion }));
    const version = await opensslSees(port);
    expect(version).toBe(`TLS 1.${maxVersion.split('.')[1] ?? 0}`);
    expect(await scanPort(port, { insecure: true })).toMatchObject({ ok: true, version });
    expect(await scanPort(port, { ca: clientFiles().ca })).toMatchObject({ ok: true, version });
  });
});

test('the post-quantum group of a Node 24 server is found by any Node, and by a verifying scan on Node 24', async () => {
  const { cert, key } = serverFiles();
  const handfast = (...args) => start(node24(), [CLI, ...args]);
  const server = handfast('echo', 'serve', '--cert', cert, '--key', key);
  const [, port] = await until(() => /:(\d+) /.exec(server.output.stdout), 60_000);
  const expected = { version: 'TLS 1.3', keyExchange: 'X25519MLKEM768' };

  expect(await scanPort(port, { insecure: true })).toMatchObject(expected);
  const { stdout } = await handfast('scan', `127.0.0.1:${port}`, '--ca', clientFiles().ca, '--timeout', '30s', '--json')
    .ended;
  expect(JSON.parse(stdout)).toMatchObject(expected);
});

test("Go's post-quantum group is found", async () => {
  expect(await scanPort(await goServer(serverFiles()), { insecure: true })).toMatchObject({
    keyExchange: 'X25519MLKEM768',
  });
});
