import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { swapFolder } from '@handfast/certs';
import { callOver, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { EVERY_PORT, idOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { put, scratch } from '@handfast/mesh-fixtures/pki';
import { handfast } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

const SERVICES = { api: { ...EVERY_PORT, public: 1, allow: { web: ['*'] } }, web: {} };

function openssl(cwd, line) {
  const { error, status, stdout, stderr } = spawnSync('openssl', line.split(' '), { cwd, encoding: 'utf8' });
  if (error) throw error;
  return { status, output: stdout + stderr };
}

test('OpenSSL accepts our certificates under its strict rules, and our CRL', async () => {
  const t = await testMesh(SERVICES);
  const verify = (flags, name) =>
    openssl(t.certs, `verify -x509_strict -CAfile ${name}/ca.crt ${flags} ${name}/tls.crt`);
  for (const purpose of ['sslserver', 'sslclient']) expect(verify(`-purpose ${purpose}`, 'api').status).toBe(0);
  expect(verify('-purpose sslserver -verify_hostname localhost', 'api.public').status).toBe(0);

  await t.revoke('web');
  expect(openssl(t.certs, 'crl -in api/ca.crl -CAfile api/ca.crt -noout').output).toContain('verify OK');
  expect(verify('-crl_check -CRLfile api/ca.crl', 'api').status).toBe(0);
  expect(verify('-crl_check -CRLfile api/ca.crl', 'web').output).toContain('certificate revoked');
});

test('OpenSSL opens an export without its legacy provider', async () => {
  const t = await testMesh(SERVICES);
  await handfast(['certs', 'export', 'web', '--roots'], t.env).ended;
  const { status, output } = openssl(t.certs, 'pkcs12 -in web.p12 -passin file:web.p12.password -nokeys');
  expect(status).toBe(0);
  for (const file of ['tls.crt', 'ca.crt']) expect(output).toContain(readFileSync(join(t.certs, 'web', file), 'utf8'));
});

test.each([
  ['RSA', 'rsa:2048', ''],
  ['RSA-PSS', 'rsa:2048', ' -sigopt rsa_padding_mode:pss'],
  ['P-384', 'ec -pkeyopt ec_paramgen_curve:P-384', ''],
  ['Ed25519', 'ed25519', ''],
])(
  'identities and a CRL that OpenSSL made with %s and an intermediate work as they are',
  async (_what, key, signing) => {
    const t = await testMesh(SERVICES);
    const cwd = scratch({
      'index.txt': '',
      'ca.cnf': '[ca]\ndefault_ca=own\n[own]\ndatabase=index.txt\ndefault_md=default\ndefault_crl_days=1\n',
    });
    const run = (line) => expect(openssl(cwd, line)).toMatchObject({ status: 0 });
    const read = (name) => readFileSync(join(cwd, name), 'utf8');
    const make = (name, rest) =>
      run(`req -x509 -newkey ${key} -noenc -subj /CN=${name} -keyout ${name}.key -out ${name}.crt${signing}${rest}`);
    make('root', '');
    make('middle', ' -CA root.crt -CAkey root.key');
    for (const name of ['api', 'web']) {
      make(
        name,
        ` -CA middle.crt -CAkey middle.key -addext basicConstraints=CA:FALSE -addext subjectAltName=URI:${idOf(name)}`,
      );
      put(join(t.certs, name), {
        'tls.crt': read(`${name}.crt`) + read('middle.crt'),
        'tls.key': read(`${name}.key`),
        'ca.crt': read('root.crt'),
      });
    }
    await serveEcho(await t.join('api'));
    const web = await t.join('web');
    for (const protocol of PROTOCOLS) expect(await callOver[protocol](web, 'api')).toBe('web');

    const ca = `ca -config ca.cnf -cert middle.crt -keyfile middle.key${signing}`;
    run(`${ca} -revoke web.crt`);
    run(`${ca} -gencrl -out ca.crl`);
    swapFolder(join(t.certs, 'api'), { 'ca.crl': read('ca.crl') });
    await until(() => expect(callOver.https(web, 'api')).rejects.toMatchObject({ code: 'CERT_REVOKED' }));
  },
);
