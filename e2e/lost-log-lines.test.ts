import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { adminOf, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { startGuest } from './fixtures/guest.ts';

const MIB = 1024 * 1024;

async function joined(setup?, onConsole = false) {
  const t = await testMesh({ web: { admin: 1 } });
  const guest = startGuest(t.env, setup);
  await guest.run(async (g, byConsole) => {
    g.mesh = await g.load('index').joinMesh('web', { logger: byConsole ? console : undefined });
  }, onConsole);
  return {
    ...guest,
    log: (count, message = 'line') =>
      guest.run(
        (g, lines) => {
          for (let line = 0; line < lines.count; line++) g.mesh.log.warn({}, lines.message);
        },
        { count, message },
      ),
    async lost() {
      const text = await (await adminOf(t, 'web', '/metrics')).text();
      return Number(/^handfast_log_lines_lost_total (\d+)$/m.exec(text)[1]);
    },
  };
}

test("when the reader leaves, lines are counted, and the program's own writes fail as they always did", async () => {
  const guest = await joined();
  expect(await guest.lost()).toBe(0);
  guest.stderr.destroy();
  for (const count of [1, 20, 1]) await guest.log(count);
  expect(await guest.lost()).toBe(22);

  expect(await guest.run(() => process.stderr.listenerCount('error'))).toBe(0);
  await guest.run(() => console.error('The console outlasts its first failure.'));
  const ownWrite = guest.run((g) => {
    process.stderr.write('This does not.');
    g.mesh.log.warn({}, 'Not even beside a line of the mesh.');
  });
  await expect(ownWrite).rejects.toThrow('ended with status 1');
});

test('a full disk loses the lines of the console as a logger, and those of ACME', async () => {
  const guest = await joined('exec 2>/dev/full', true);
  for (const count of [1, 3, 1]) await guest.log(count);
  expect(await guest.lost()).toBe(5);

  const code = await guest.run(async (g, store) => {
    const options = { domains: ['shop.test'], agreeToTerms: true, challenge: 'tls-alpn-01' };
    const acme = await g.load('certs').startAcme({ ...options, directory: 'https://127.0.0.1:1/', store });
    acme.keepFresh(g.require('node:tls').createServer(acme.tls).listen(0, '127.0.0.1'));
    return acme.ready().catch((error) => error.code);
  }, scratch());
  expect(code).toBe('ACME_UNREACHABLE');
  expect(await guest.lost()).toBeGreaterThan(5);
});

test('once the disk has room, logging resumes on a line of its own', async () => {
  const file = join(scratch(), 'log');
  const guest = await joined(`ulimit -f 8; exec 2>>'${file}'`);
  await guest.log(100);
  const lost = await guest.lost();
  expect(readFileSync(file, 'utf8').match(/"msg":"line"}\n/g).length + lost).toBeGreaterThanOrEqual(99);
  expect(lost).toBeGreaterThan(0);

  truncateSync(file, 20);
  await guest.log(2, 'again');
  const [, ...lines] = readFileSync(file, 'utf8').trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line).msg)).toEqual(['again', 'again']);
  expect(await guest.lost()).toBe(lost);
});

test('4 MiB wait for a reader that stalls, and every line is either read or counted', async () => {
  const guest = await joined();
  await guest.log(600, 'x'.repeat(10_000));
  expect((await guest.run(() => process.stderr.writableLength)) / MIB).toBeCloseTo(4, 1);

  let text = '';
  guest.stderr.on('data', (chunk) => (text += chunk));
  await until(() => guest.run(() => process.stderr.writableLength === 0));
  await guest.log(1, 'again');
  await until(() => text.endsWith('"again"}\n'));
  expect(text.match(/x"}\n/g).length + (await guest.lost())).toBe(600);

  guest.stderr.pause();
  await guest.log(600, 'x'.repeat(10_000));
  guest.stderr.destroy();
  await until(() => guest.run(() => process.stderr.writableLength === 0));
});

test('lines go through a replaced process.stderr.write, which need not call back', async () => {
  const guest = await joined();
  await guest.run((g) => {
    g.written = 0;
    process.stderr.write = () => ++g.written;
  });
  await guest.log(600, 'x'.repeat(10_000));
  expect([await guest.run((g) => g.written), await guest.lost()]).toEqual([600, 0]);
});

test("a DNS hook's output is lost, and nothing else", async () => {
  const hook = join(scratch(), 'hook');
  writeFileSync(hook, '#!/bin/sh\necho published\n', { mode: 0o755 });
  const guest = startGuest({}, 'exec 2>/dev/full', ['--import', 'tsx']);
  await guest.run(async (g, path) => {
    const { stderr } = process;
    const write = stderr.write.bind(stderr);
    stderr.write = (...parts) => ((g.hasWritten = true), write(...parts));
    const { programHook } = g.require('@handfast/acme/dns-hook');
    await programHook(path).present('name', 'value', new AbortController().signal);
  }, hook);
  expect(await until(() => guest.run((g) => g.hasWritten === true))).toBe(true);
});
