import { testMesh, until } from '@handfast/mesh-fixtures/harness';
import { start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';

const IN_A_TERMINAL = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';

/** A service in a terminal that holds a request, and has had one Ctrl-C twice over, as under `npm start`. */
async function interrupted() {
  const t = await testMesh({ api: { https: 1, allow: { web: ['*'] } }, web: {} });
  const command = [process.execPath, '--import', 'tsx', 'interop/fixtures/interrupted-service.ts'];
  const terminal = start('python3', ['-c', IN_A_TERMINAL, ...command], { env: t.env });
  await terminal.printed('Listening');
  const reply = (await t.join('web')).fetch('https://api/', { method: 'POST' }).then(
    (response) => response.text(),
    ({ code }) => code,
  );
  await terminal.printed('still here');
  return { terminal, reply, pid: Number(/(\d+) is still here/.exec(terminal.output.stdout)[1]) };
}

test('a Ctrl-C that arrives twice still drains', async () => {
  const { terminal, reply, pid } = await interrupted();
  process.kill(pid, 'SIGUSR2');
  expect([await reply, (await terminal.ended).status]).toEqual(['finished', 0]);
});

test('a later one exits at once', async () => {
  const { terminal, reply, pid } = await interrupted();
  await until(() => terminal.child.exitCode !== null || !process.kill(pid, 'SIGINT'), 5000);
  expect([await reply, (await terminal.ended).status]).toEqual(['CONNECTION_LOST', 130]);
});
