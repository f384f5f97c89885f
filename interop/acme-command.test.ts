import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { handfast } from '@handfast/mesh-fixtures/processes';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { expect, test } from '@jest/globals';
import { visit } from './fixtures/acme-clients.ts';
import { sharedPebble } from './fixtures/acme-site.ts';

const pebble = sharedPebble();

function acme(verb, domain, out, ...flags) {
  const { directory, directoryCa } = pebble.options;
  const named = ['--domain', domain, '--out', out, '--directory', directory, '--directory-ca', directoryCa];
  const agreed = verb === 'obtain' ? ['--agree-tos', '--bind', '127.0.0.1'] : [];
  const { child, ended } = handfast(['acme', verb, ...named, ...agreed, ...flags.map(String)]);
  return Object.assign(ended, { child });
}

const filesIn = (out) => ({ cert: readFileSync(join(out, 'tls.crt')), key: readFileSync(join(out, 'tls.key')) });
const leafIn = (out) => new X509Certificate(filesIn(out).cert);

test('obtain writes files that a server can use, then does nothing until ARI or a revocation makes them due', async () => {
  const out = join(pebble.folder(), 'tls');
  const obtain = (...flags) => acme('obtain', 'files.test', out, '--http-port', pebble.httpPort, ...flags);
  expect(await obtain()).toMatchObject({ status: 0, stdout: expect.stringMatching(/Wrote .*tls\.crt/) });
  expect(statSync(join(out, 'tls.key')).mode & 0o077).toBe(0);
  const first = leafIn(out);

  // The server holds the challenge port, which a run with nothing to do must not need.
  const server = createServer(filesIn(out), (_, response) => response.end()).listen(pebble.httpPort, '127.0.0.1');
  try {
    expect((await visit(pebble.httpPort, 'files.test', pebble.root)).status).toBe(200);
    expect(JSON.parse((await obtain('--json')).stdout)).toMatchObject({ changed: false, serial: first.serialNumber });
  } finally {
    await once(server.close(), 'close');
  }
  expect(pebble.front.orders('files.test')).toHaveLength(1);

  await pebble.suggest(first.raw, Date.now() - 2000, Date.now() - 1000);
  expect(JSON.parse((await obtain('--json')).stdout).changed).toBe(true);
  expect(pebble.front.orders('files.test')[1]).toHaveProperty('replaces');

  const second = leafIn(out).serialNumber;
  expect((await acme('revoke', 'files.test', out, '--reason', 'superseded')).stdout).toContain(`Revoked ${second}`);
  expect(await pebble.statusOf(second)).toMatchObject({ Status: 'Revoked', Reason: 4 });
  expect((await obtain()).status).toBe(0);
  expect(leafIn(out).serialNumber).not.toBe(second);
  expect(leafIn(out).checkPrivateKey(createPrivateKey(filesIn(out).key))).toBe(true);
});

test('tls-alpn-01 works with an external account, and a forced renewal that fails leaves the files alone', async () => {
  const [out, keyFile] = [pebble.folder(), join(pebble.folder(), 'eab.txt')];
  writeFileSync(keyFile, `\uFEFF${pebble.externalAccount.hmacKey}\r\n`, 'utf16le');
  const flags = ['--challenge', 'tls-alpn-01', '--eab-key-id', pebble.externalAccount.keyId, '--eab-key-file', keyFile];
  expect((await acme('obtain', 'alpn.test', out, ...flags, '--tls-port', pebble.tlsPort)).status).toBe(0);
  const before = filesIn(out);

  const failed = await acme('obtain', 'alpn.test', out, ...flags, '--tls-port', await pebble.sparePort(), '--force');
  expect(failed).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/ACME_CHALLENGE[^]*port 443/) });
  expect(filesIn(out)).toEqual(before);
});

test('a hook program proves a wildcard', async () => {
  const hook = pebble.hookProgram();
  const out = pebble.folder();
  const flags = ['--dns-hook', hook, '--dns-server', pebble.dnsServer];
  expect((await acme('obtain', '*.hook.test,hook.test', out, ...flags)).status).toBe(0);
  expect(leafIn(out).checkHost('any.hook.test')).toBe('*.hook.test');
});

test('Ctrl-C takes the DNS record down', async () => {
  const out = pebble.folder();
  const hook = pebble.hookProgram(
    `(await import('node:fs')).writeFileSync(${JSON.stringify(out)} + '/' + verb, host);`,
  );
  const run = acme('obtain', 'never.test', out, '--dns-hook', hook, '--dns-server', pebble.dnsServer);
  await eventually(() => expect(existsSync(join(out, 'present'))).toBe(true)).finally(() => run.child.kill('SIGINT'));
  expect(await run).toMatchObject({ status: 1, stderr: expect.stringContaining('Interrupted') });
  expect(readFileSync(join(out, 'cleanup'), 'utf8')).toBe('_acme-challenge.never.test.');
});

test('a strict self-check spends nothing on a name without an address, and the next run carries on', async () => {
  const out = join(pebble.folder(), 'tls');
  const ports = ['--http-port', pebble.httpPort, '--self-check-port', pebble.httpPort];
  const obtain = () =>
    acme('obtain', 'strict.test', out, '--self-check=strict', '--dns-server', pebble.dnsServer, ...ports);
  const before = pebble.front.validations();
  await pebble.dns('/set-default-ipv4', { ip: '' });
  const refused = await obtain().finally(() => pebble.dns('/set-default-ipv4', { ip: '127.0.0.1' }));
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringMatching(/no A or AAAA record.*ACME_NOT_REACHED/) });
  expect(pebble.front.validations()).toBe(before);

  expect((await obtain()).status).toBe(0);
  expect(pebble.front.orders('strict.test')).toHaveLength(1);
});
