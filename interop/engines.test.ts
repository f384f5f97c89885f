import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI, start } from '@handfast/mesh-fixtures/processes';
import { describe, expect, test } from '@jest/globals';
import { visit } from './fixtures/acme-clients.ts';
import { sharedPebble } from './fixtures/acme-site.ts';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const { engines } = readJson('package.json');

/** The releases that interop/package.json pins under an alias. */
const releases = Object.entries(readJson('interop/package.json').optionalDependencies)
  .filter(([name, spec]) => name.endsWith(`-${process.arch}`) && spec.startsWith('npm:'))
  .map(([name, spec]) => ({
    version: spec.split('@').at(-1),
    path: resolve('interop/node_modules', name, 'bin/node'),
  }));

const pebble = sharedPebble();
const operator = generateKeyPairSync('rsa', {
  modulusLength: 3072,
  publicKeyEncoding: { type: 'spki', format: 'pem' },
  privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
});

test('each range of `engines` is one major, from the lowest release of it that runs here', () => {
  const ascending = releases
    .map(({ version }) => version)
    .toSorted((one, other) => one.localeCompare(other, 'en', { numeric: true }));
  const lowest = ascending.filter((version, index) => parseInt(version) !== parseInt(ascending[index - 1]));
  expect(engines.node).toBe(lowest.map((version) => `^${version}`).join(' || '));
  expect(readJson('package-lock.json').packages[''].engines).toEqual(engines);
});

describe.each(releases)('the build on Node $version', ({ version, path }) => {
  function node(args, options) {
    if (!existsSync(path)) throw new Error(`${path} is missing. Run: npm ci --prefix interop`);
    return start(path, args, options);
  }

  test('runs on that release', async () => {
    expect((await node(['--version']).ended).stdout).toBe(`v${version}\n`);
  });

  test('joins, serves every protocol and a public port, and follows rules, rotation and revocation', async () => {
    expect(await node(['interop/fixtures/built-mesh.mjs', dirname(CLI)]).ended).toMatchObject({
      status: 0,
      stderr: '',
      stdout: [
        'joined: web web web',
        'no rule: POLICY_DENIED POLICY_DENIED POLICY_DENIED',
        'public: hello',
        'new leaves: web web web',
        'new root: web web web',
        'revoked: CERT_REVOKED CERT_REVOKED CERT_REVOKED\n',
      ].join('\n'),
    });
  });

  test('the standard hooks work, and a refused upgrade that is reset ends no process', async () => {
    expect(await node(['interop/fixtures/built-hooks.mjs', dirname(CLI)]).ended).toMatchObject({
      status: 0,
      stderr: '',
      stdout: 'fetch: 5 bytes, length 5\nagent: 900000 bytes, length none\nWebSocket: web\nclosed\n',
    });
  });

  test('the command makes a mesh, exports an identity, and restores the CA from a backup', async () => {
    const { publicKey, privateKey } = operator;
    const cwd = scratch({ 'operator.pub': publicKey, 'operator.key': privateKey });
    const run = async (line, env) => {
      const { status, stdout, stderr } = await node([CLI, ...line.split(' ')], { cwd, env }).ended;
      if (status !== 0 || /\(node:\d+\)/.test(stderr)) throw new Error(`handfast ${line}:\n${stdout}${stderr}`);
    };
    const read = (file) => readFileSync(join(cwd, file));

    await run('init');
    await run('certs export web');
    createSecureContext({ pfx: read('certs/web.p12'), passphrase: String(read('certs/web.p12.password')).trim() });
    await run('certs backup --to operator.pub');
    await run('certs restore handfast-ca.backup --key operator.key', { HANDFAST_CERTS: 'restored' });
    expect(read('restored/web/ca.crt')).toEqual(read('certs/web/ca.crt'));
  });

  // node:http2 was the last of Node's servers to take an ALPNCallback.
  test('an HTTP/2 server answers tls-alpn-01', async () => {
    const site = { domains: ['alpn.test'], challenge: 'tls-alpn-01', port: pebble.tlsPort };
    const options = JSON.stringify({ ...pebble.options, ...site, store: pebble.folder() });
    await node(['interop/fixtures/built-site.mjs', dirname(CLI), options]).printed('certified');
    expect((await visit(pebble.tlsPort, 'alpn.test', pebble.root)).body).toBe('hello');
  });
});
