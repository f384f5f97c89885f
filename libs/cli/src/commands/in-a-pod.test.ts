import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { certificateStatus } from '@handfast/certs';
import { revokedIdsToText } from '@handfast/identity';
import { idOf, listen, testMesh } from '@handfast/mesh-fixtures/harness';
import { filesOf, HOUR, makeCa, makeLeaf, put, scratch } from '@handfast/mesh-fixtures/pki';
import { handfast } from '@handfast/mesh-fixtures/processes';
import { check, doctor } from '@handfast/probe';
import { generateManifests, loadTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';

const SERVICES = {
  web: { public: 1, admin: 1 },
  cache: { tcp: 1, admin: 1, allow: { web: ['tcp'] } },
  vault: { tcp: 1, admin: 1 },
};
const PATIENT = ['--timeout', '30s'];
const MAKING_A_CA = /certs init|handfast init/;

/** As the kubelet lays out a volume. */
function mount(folder, files) {
  put(join(folder, '..2026_01_01'), files);
  symlinkSync('..2026_01_01', join(folder, '..data'));
  for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(folder, name));
}

const secretOf = ({ certs }, folder, names = ['tls.crt', 'tls.key', 'ca.crt']) =>
  Object.fromEntries(names.map((name) => [name, readFileSync(join(certs, folder, name), 'utf8')]));

/** The files of a pod: the generated mesh.yaml, and these identities. */
function podOf(t, volumes, more = '') {
  const folder = scratch();
  const options = { issuer: 'handfast', scraperNamespace: 'monitoring', ttl: 24 * HOUR };
  const generated = generateManifests(loadTopology(t.config), options).files.get('mesh/mesh.yaml');
  mount(join(folder, 'mesh'), { 'mesh.yaml': generated + more });
  for (const [name, files] of Object.entries(volumes)) mount(join(folder, 'certs', name), files);
  const [config, certs] = [join(folder, 'mesh/mesh.yaml'), join(folder, 'certs')];
  const env = { HANDFAST_CONFIG: config, HANDFAST_CERTS: certs };
  return { config, certs, env, topology: loadTopology(config), lookup, timeout: 30_000 };
}

/** Two pods have the name `cache`. No other name may be dialled from these pods. */
function lookup(host, _options, done) {
  if (host !== 'cache') throw new Error(`${host} was looked up`);
  done(null, [{ address: '127.0.0.2' }, { address: '127.0.0.3' }]);
}
const withClusterDns = () => [
  '--require',
  join(
    put(scratch(), {
      'dns.cjs': `require('node:dns').lookup = ((real) => (host, ...rest) => require('node:net').isIP(host) ? real(host, ...rest) : (${String(lookup)})(host, ...rest))(require('node:dns').lookup);`,
    }),
    'dns.cjs',
  ),
];
const barring = (name) => revokedIdsToText([{ id: idOf(name), since: 0 }]);
const codesOf = ({ findings }) => findings.map(({ code }) => code);

test('the commands use the identity that is there, and still find a callee that is down', async () => {
  const t = await testMesh(SERVICES);
  const [web, cache] = [podOf(t, { web: secretOf(t, 'web') }), podOf(t, { cache: secretOf(t, 'cache') })];
  const binds = ['127.0.0.2', '127.0.0.3'].map((HANDFAST_BIND) => ({ ...cache.env, HANDFAST_BIND }));
  const replicas = binds.map((env) => handfast(['echo', 'serve', '--as', 'cache'], env));
  await Promise.all(replicas.map((replica) => replica.printed('Echoing')));

  const run = (env, ...args) => handfast(args, env, withClusterDns()).ended;
  const [checked, status, callee, own] = await Promise.all([
    run(web.env, 'check', ...PATIENT),
    run(web.env, 'certs', 'status'),
    run(web.env, 'doctor', 'cache', ...PATIENT),
    run(binds[0], 'doctor', 'cache', ...PATIENT),
  ]);
  for (const each of [checked, status, callee, own]) expect(each).toMatchObject({ status: 0 });
  expect(checked.stdout).toMatch(/✓ web .*\n\n- Not examined.*: cache, vault\n\nEdges\n.*✓ web → cache .*2 addresses/);
  expect(status.stdout).toMatch(/^NAME.*\nweb +ok .*\n$/);
  expect(status.stderr).toMatch(/^- Not examined.*: web.public, cache, vault\n$/);
  expect(callee.stdout).toContain('✓ The connection works (2 of 2 addresses answer), as web');
  expect(own.stdout).toMatch(
    /^127.0.0.2:[^]*Not examined: The other pods of cache.*\n\n✓ The connection works, as cache/,
  );

  expect(await doctor('tls://cache', web)).toMatchObject({ ok: true, as: 'web', attempts: { length: 2 } });
  expect(await check(cache)).toMatchObject({ ok: true, elsewhere: ['web', 'vault'], edges: [{ state: 'untried' }] });

  const files = secretOf(t, 'web');
  const warned = podOf(t, { web: { ...files, 'ca.crt': barring('cache') + files['ca.crt'] } });
  for (const { findings } of [await check(warned), await doctor('cache', warned)])
    expect(findings[0]).toMatchObject({
      code: 'CERT_REVOKED',
      side: 'server',
      fix: expect.stringMatching(/--cert-manager$/),
    });

  replicas[1].child.kill('SIGKILL');
  await replicas[1].ended;
  for (const report of [await check(web), await doctor('cache', web)])
    expect([report.ok, ...codesOf(report)]).toEqual([false, 'CONNECTION_REFUSED']);
});

test('the other commands advise no CA there, and the dashboard shows the pod itself', async () => {
  const t = await testMesh(SERVICES);
  const { env } = podOf(t, { cache: secretOf(t, 'cache') });
  await handfast(['echo', 'serve', '--as', 'cache'], env).printed('Echoing');
  const dashboard = handfast(['dashboard', '--port', '0'], env, withClusterDns());
  const refusals = [
    ['certs rotate', 'CA_NOT_FOUND'],
    ['certs revoke web', 'CA_NOT_FOUND'],
    ['certs export web', 'FILE_NOT_FOUND'],
    ['echo serve --as vault', 'FILE_NOT_FOUND'],
  ];
  for (const [line, code] of refusals) {
    const { status, stderr } = await handfast(line.split(' '), env).ended;
    expect([status, stderr]).toEqual([1, expect.stringContaining(code)]);
    expect(stderr).not.toMatch(MAKING_A_CA);
  }
  await dashboard.printed('The dashboard is at');
  const page = await (await fetch(/http:\S+/.exec(dashboard.output.stdout)[0])).text();
  expect(page).toContain('1 of 1 replicas ready');
  expect(page.match(/not examined/g)).toHaveLength(2);
});

test('what a NetworkPolicy would drop is not dialled', async () => {
  const t = await testMesh(SERVICES);
  const cache = podOf(t, { cache: secretOf(t, 'cache') });
  for (const target of ['vault', 'tls://vault']) {
    const report = await doctor(target, cache);
    expect(report).toMatchObject({
      ok: false,
      as: 'cache',
      attempts: [],
      unexamined: [expect.stringMatching(/of vault/)],
    });
    expect(codesOf(report)).toEqual(['POLICY_DENIED']);
  }
  await expect(doctor('web', cache)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    fix: expect.stringMatching(/own pods/),
  });
  expect((await doctor('cache', { ...cache, as: 'web' })).findings).toMatchObject([
    { code: 'FILE_NOT_FOUND', fix: expect.stringMatching(/not given the identity of web.*--as cache$/) },
  ]);
});

test("a pod's own public port is verified by the root that is there, or else only connected to", async () => {
  const t = await testMesh(SERVICES);
  const pair = secretOf(t, 'web.public');
  await listen(
    createServer({ cert: pair['tls.crt'], key: pair['tls.key'] }, (socket) => socket.write('hello')),
    t.ports('web', 'public')[0],
  );
  const [development, acme] = [{ 'web.public': pair }, {}].map((more) =>
    podOf(t, { web: secretOf(t, 'web'), ...more }),
  );
  expect(await doctor('web', development)).toMatchObject({ ok: true, attempts: [{ tls: { version: 'TLS 1.3' } }] });
  expect((await certificateStatus(development)).certificates).toMatchObject([{}, { name: 'web.public', state: 'ok' }]);
  expect(await doctor('web', acme)).toMatchObject({
    ok: true,
    unexamined: [expect.any(String), expect.stringMatching(/--servername/)],
  });
  expect(codesOf(await doctor('web', { ...acme, servername: 'localhost' }))[0]).toMatch(/UNKNOWN_CA|CHAIN_INCOMPLETE/);
});

test('each layout of an identity is sound, each real fault fails, and nothing advises a second CA', async () => {
  const t = await testMesh(SERVICES);
  const ca = makeCa({ notBefore: Date.now() - 100 * HOUR, notAfter: Date.now() + 1000 * HOUR });
  const issued = (from, to) =>
    filesOf(
      makeLeaf(ca, { uris: [idOf('vault')], notBefore: Date.now() + from * HOUR, notAfter: Date.now() + to * HOUR }),
      ca,
    );
  const sound = secretOf(t, 'vault');
  const { 'tls.crt': chain, 'tls.key': key, 'ca.crt': roots } = sound;
  await t.revoke('vault');

  for (const [volumes, state, code, more] of [
    [{ vault: sound }, 'ok'],
    [{ vault: { 'tls.crt': key + chain, 'ca.crt': roots } }, 'ok'],
    // cert-manager renews it about now, and the kubelet has yet to bring the new one.
    [{ vault: issued(-16.02, 7.98) }, 'ok'],
    [{ vault: issued(-17, 7) }, 'overdue'],
    [{ vault: issued(-2, -1) }, 'expired', 'CERT_EXPIRED'],
    [{ vault: { ...sound, ...secretOf(t, 'web', ['ca.crl']) } }, 'revoked', 'CERT_REVOKED'],
    [{ vault: { ...sound, 'ca.crt': barring('vault') + roots } }, 'revoked', 'CERT_REVOKED'],
    [{ vault: sound }, 'revoked', 'PEER_DENIED', `deny: [${idOf('vault')}]\n`],
    [{ vault: { 'tls.crt': chain, 'tls.key': key } }, 'missing', 'FILE_NOT_FOUND'],
    [{ vault: {} }, 'missing', 'FILE_NOT_FOUND'],
    [{}, 'missing', 'FILE_NOT_FOUND'],
  ]) {
    const pod = podOf(t, volumes, more);
    const [status, report] = [await certificateStatus(pod), await check({ ...pod, offline: true })];
    expect([status.ok, status.certificates[0].state]).toEqual([state === 'ok', state]);
    expect([report.ok, codesOf(report)[0]]).toEqual([code === undefined, code]);
    const diagnosis = code && (await doctor('vault', pod));
    expect(diagnosis && [diagnosis.ok, codesOf(diagnosis)[0]]).toEqual(code && [false, code]);
    expect(JSON.stringify([status, report, diagnosis])).not.toMatch(MAKING_A_CA);
  }
});

test('a missing identity is a fault beside the CA, and none on a machine that was given the others', async () => {
  const t = await testMesh({ web: {}, api: { https: 1, allow: { web: ['GET /'] } } });
  await (await t.join('api')).serveHttps((_request, response) => response.end());
  const certs = scratch();
  put(join(certs, 'web'), secretOf(t, 'web'));
  const machine = { config: t.config, certs, timeout: 30_000 };
  expect(await check(machine)).toMatchObject({ ok: true, elsewhere: ['api'], edges: [{ state: 'connects' }] });
  for (const target of ['api', 'https://api/', `127.0.0.1:${t.ports('api', 'https')[0]}`])
    expect(await doctor(target, machine)).toMatchObject({ ok: true, as: 'web' });

  rmSync(join(t.certs, 'web'), { recursive: true });
  const { ok, findings } = await check({ ...machine, certs: t.certs });
  expect([ok, findings[0].fix]).toEqual([false, expect.stringMatching(MAKING_A_CA)]);
  expect((await certificateStatus({ certs: t.certs, topology: loadTopology(t.config) })).ok).toBe(false);
});
