import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { challengeCertificate } from '@handfast/acme/tls-alpn';
import { afterTest, listen, rawClient, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { CLI, handfast, start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { Client } from 'undici';
import { startGuest } from './fixtures/guest.ts';

const serialIn = (t, name) => new X509Certificate(tlsFilesOf(t, name).cert).serialNumber;

test('certificates, a CRL and mesh.yaml that change without descriptors are taken once there are some', async () => {
  const t = await testMesh({ web: { admin: 1, public: 1 }, other: {} });
  const guest = startGuest(t.env);
  await guest.run(async (g) => {
    await g.load('index').joinMesh('web');
    g.warnings = [];
    const logger = { warn: ({ code }) => g.warnings.push(code) && Promise.reject(new Error('no room')) };
    const { host, port, tls, keepFresh } = await g.load('certs').publicPort('web', { logger });
    keepFresh(g.require('node:tls').createServer(tls).listen(port, host));
  });
  // One connection, since no new one could be accepted.
  const admin = new Client(`http://127.0.0.1:${t.ports('web', 'admin')[0]}`);
  afterTest(() => admin.destroy());
  const page = async (path) => (await admin.request({ method: 'GET', path })).body.text();
  const status = async () => JSON.parse(await page('/status'));
  await status();

  await guest.run((g) => g.exhaustDescriptors());
  await t.rotate('web');
  await t.revoke('other');
  await t.update({ web: { admin: 1, public: 1, mode: 'audit' } });
  await until(async () => {
    expect(await page('/status')).toMatch(/tls.crt cannot be read \(EMFILE.*mesh.yaml cannot be read \(EMFILE/s);
    expect(await guest.run((g) => g.warnings)).toContain('FILE_UNREADABLE');
  });
  expect(await page('/metrics')).toMatch(/^handfast_process_resident_memory_bytes [1-9]/m);

  await guest.run((g) => g.freeDescriptors());
  await until(async () => {
    expect(await status()).toMatchObject({ serial: serialIn(t, 'web'), revoked: 1, mode: 'audit', faults: [] });
    const socket = rawClient(t.ports('web', 'public')[0], { ca: tlsFilesOf(t, 'web.public').ca });
    await once(socket, 'secureConnect');
    const { serialNumber } = socket.getPeerCertificate();
    socket.destroy();
    expect(serialNumber).toBe(serialIn(t, 'web.public'));
  }, 10_000);
});

test("a public port's warnings outlast a full disk", async () => {
  const t = await testMesh({ web: { public: 1 } });
  const guest = startGuest(t.env, 'exec 2>/dev/full');
  await guest.run(async (g) => {
    g.warnings = 0;
    process.on('warning', () => g.warnings++);
    const { host, port, tls, keepFresh } = await g.load('certs').publicPort('web');
    keepFresh(g.require('node:tls').createServer(tls).listen(port, host));
  });
  for (const count of [1, 2]) {
    writeFileSync(join(t.certs, 'web.public/tls.crt'), `damaged ${count}`);
    await until(async () => (await guest.run((g) => g.warnings)) >= count, 5000);
  }
  expect(await guest.run((g) => g.warnings)).toBeGreaterThanOrEqual(2);
});

test('a folder that could not be watched is watched from the next poll on', async () => {
  const guest = startGuest({}, ':', ['--import', 'tsx']);
  await guest.run((g, folder) => {
    const { watchFiles } = g.require('@handfast/base');
    // Polled just once, by hand, so that only a watcher can see the change.
    let poll;
    globalThis.setInterval = (callback) => ((poll = callback), { unref() {} });
    g.exhaustDescriptors();
    watchFiles(folder, [`${folder}/file`], 1, () => (g.hasChanged = true));
    g.freeDescriptors();
    poll();
    g.require('node:fs').writeFileSync(`${folder}/file`, '');
  }, scratch());
  expect(await until(() => guest.run((g) => g.hasChanged === true), 5000)).toBe(true);
});

test('an ACME order that begins without descriptors, under a logger that throws, is tried again', async () => {
  // The CA only has to be dialled: by then all of ACME's code has loaded.
  let dials = 0;
  const ca = await listen(createServer(challengeCertificate('ca.test', '', Date.now())), 0);
  ca.on('connection', () => dials++);
  const guest = startGuest();
  const code = await guest.run(async (g, port) => {
    let stored;
    const store = {
      read: async () => stored,
      write: async (_, revision, text) => Boolean((stored = { revision, text })),
    };
    const fail = () => {
      throw new Error('no room');
    };
    const acme = await g.load('certs').startAcme({
      domains: ['shop.test'],
      agreeToTerms: true,
      challenge: 'tls-alpn-01',
      directory: `https://127.0.0.1:${port}/`,
      store,
      logger: { info: fail, warn: fail, error: fail },
    });
    const server = g.require('node:tls').createServer(acme.tls).listen(0, '127.0.0.1');
    await g.require('node:events').once(server, 'listening');
    g.exhaustDescriptors();
    acme.keepFresh(server);
    const failure = await acme.ready().catch((error) => error);
    g.freeDescriptors();
    return failure.code;
  }, ca.address().port);
  expect(code).toBe('ACME_UNREACHABLE');
  await until(() => dials > 0);
});

test('an ACME folder whose first write fails is still hidden from git', async () => {
  const folder = join(scratch(), 'acme');
  const code = await startGuest({}, ':', ['--import', 'tsx']).run(async (g, path) => {
    const store = g.require('@handfast/acme/folder-store').folderStore(path);
    g.exhaustDescriptors();
    const failure = await store.write('ca', 1, '{}').catch((error) => error);
    g.freeDescriptors();
    await store.write('ca', 1, '{}');
    return failure.code;
  }, folder);
  expect([code, readFileSync(join(folder, '.gitignore'), 'utf8')]).toEqual(['WRITE_FAILED', '*\n']);
});

test('certs rotate --watch outlasts a lock that it cannot remove', async () => {
  const t = await testMesh({ web: {} });
  rmSync(join(t.certs, 'web'), { recursive: true });
  const watch = handfast(['certs', 'rotate', '--watch'], t.env, ['--import', './e2e/fixtures/stuck-lock.mjs']);
  await watch.printed('✓');
  watch.child.kill('SIGTERM');
  expect(await watch.ended).toMatchObject({ status: 0 });
});

test('doctor --watch goes on while its output has no room', async () => {
  const t = await testMesh({ api: { https: 1 }, web: {} });
  const file = join(scratch(), 'out');
  writeFileSync(file, Buffer.alloc(1024));
  const doctor = [process.execPath, CLI, 'doctor', 'api', '--as', 'web', '--watch', '--interval', '10ms'];
  const watch = start('sh', ['-c', `ulimit -f 1; exec "$@" --metrics 0 >>'${file}'`, 'sh', ...doctor], { env: t.env });
  await watch.printed('/metrics');
  const metrics = async () => (await fetch(/http:\S+/.exec(watch.output.stderr)[0])).text();
  await until(async () => expect(await metrics()).toMatch(/^handfast_doctor_runs_total\S+ ([3-9]|\d\d+)$/m), 10_000);
  truncateSync(file);
  await until(() => statSync(file).size > 0);
});
