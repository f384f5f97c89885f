import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { runInThisContext } from 'node:vm';
import { testMesh, until } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { start } from '@handfast/mesh-fixtures/processes';
import { accepts } from '@handfast/mesh-fixtures/wait-for';
import { describe, expect, test } from '@jest/globals';
import { withRequest } from 'handfast';
import { parse } from 'yaml';
import { goTool } from './fixtures/go-tools.ts';
import { DROPPED, sideOf, SIDES, DIFFS as STACKS } from './stacks/fixtures/programs.ts';

const PAGE = readFileSync('docs/migrating.md', 'utf8');
const blocks = (language) =>
  [...PAGE.matchAll(/^```(\w+)\n([^]*?)^```/gm)].flatMap(([, kind, code]) => (kind === language ? code : []));
const DIFFS = Object.fromEntries(blocks('diff').map((diff) => [/\w[\w-]+\.mjs/.exec(diff)[0], diff]));
const PAIRS = [
  ['echo-server.mjs', 'echo-client.mjs', 7001, 'hello\n'],
  ['notes-express.mjs', 'notes-client.mjs', 7002, '{"id":"7"}\n'],
];

/** The page's mesh and one side of its diffs, with free ports in place of the printed ones. */
async function setUp(side) {
  const { trustDomain, services } = parse(blocks('yaml')[0]);
  const { echo, notes } = services;
  const t = await testMesh({ ...services, echo: { ...echo, grpc: 1 }, notes: { ...notes, https: 1 } }, { trustDomain });
  const ports = { [echo.grpc]: t.ports('echo', 'grpc')[0], [notes.https]: t.ports('notes', 'https')[0] };
  const withPorts = (code) => code.replaceAll(/\b700\d\b/g, (port) => ports[port]);
  const programs = Object.entries(DIFFS).map(([name, diff]) => [name, withPorts(sideOf(diff, side))]);
  const cwd = scratch({ ...Object.fromEntries(programs), 'echo.proto': readFileSync('proto/testing/v1/echo.proto') });
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));

  const env = { ...t.env, TSX_TSCONFIG_PATH: resolve('tsconfig.json') };
  const run = (name) => start(process.execPath, [...(side === 'after' ? ['--import', 'tsx'] : []), name], { cwd, env });
  async function serve(name, port) {
    const { child, output } = run(name);
    await until(() => child.exitCode !== null || accepts(ports[port]), 60_000);
    expect([child.exitCode, output.stderr]).toEqual([null, expect.any(String)]);
  }
  return { t, withPorts, run, serve };
}

test('every example is run', () => {
  expect(new Set(Object.keys(DIFFS))).toEqual(new Set(PAIRS.flatMap(([server, client]) => [server, client])));
  expect(PAGE.match(/^```\w+/gm)).toHaveLength(blocks('diff').length + blocks('go').length + 3);
});

test("each line of the stacks' table is one that a tested program adds", () => {
  const added = [...Object.values(DIFFS), ...Object.values(STACKS)]
    .flatMap((diff) => diff.match(DROPPED.before))
    .join('')
    .replaceAll(/\(await joinMesh\('\w+'\)\)|await joinMesh\('\w+'\)/g, 'mesh');
  const [table] = /^(\|.*\n)+/m.exec(PAGE);
  const lines = [...table.matchAll(/`(.+?)`/g)].map(([, code]) => code);
  expect([lines.length > 20, lines.filter((code) => !added.includes(code))]).toEqual([true, []]);
});

describe.each(SIDES)('%s the change', (side) => {
  test.each(PAIRS)('%s answers %s', async (server, client, port, stdout) => {
    const { run, serve } = await setUp(side);
    await serve(server, port);
    expect(await run(client).ended).toMatchObject({ status: 0, stdout });
  });
});

const [TOGETHER, NO_INHERITING] = blocks('ts')[0].split('\n');

test.each([
  ["const mesh = await joinMesh('bank');", 'await debit().then(credit);', 'CANCELLED'],
  ["const mesh = await joinMesh('bank');", TOGETHER, 'credited'],
  [NO_INHERITING, 'await debit().then(credit);', 'credited'],
])('a caller hangs up between a debit and a credit: %s %s', async (joining, handling, outcome) => {
  const allow = { web: ['*'], bank: ['*'] };
  const t = await testMesh({ web: {}, bank: { https: 1, allow }, ledger: { https: 1, allow } });
  await (await t.join('ledger')).serveHttps((_, response) => response.end());
  const bank = await runInThisContext(`async (joinMesh) => { ${joining} return mesh; }`)(t.join);
  const handle = runInThisContext(`async (withRequest, debit, credit) => { ${handling} return 'credited'; }`);
  const caller = new AbortController();
  let handled = Promise.resolve();
  await bank.serveHttps((_, response) => {
    const debit = () => bank.fetch('ledger', '/debit').then(() => (caller.abort(), once(response, 'close')));
    handled = handle(withRequest, debit, () => bank.fetch('ledger', '/credit')).catch(({ code }) => code);
  });

  await expect((await t.join('web')).fetch('bank', '/', { signal: caller.signal })).rejects.toThrow('aborted');
  expect(await handled).toBe(outcome);
});

test('the commands for other clients work as printed', async () => {
  const { t, withPorts, serve } = await setUp('after');
  await Promise.all([serve('echo-server.mjs', 7001), serve('notes-express.mjs', 7002)]);
  const env = { PATH: `${dirname(goTool('grpcurl'))}:${process.env.PATH}`, no_proxy: '*' };
  expect(await start('sh', ['-ec', withPorts(blocks('sh')[0])], { cwd: dirname(t.certs), env }).ended).toMatchObject({
    status: 0,
    stdout: '{"id":"7"}{\n  "text": "hello"\n}\n',
  });
});

test('the Go examples are lines of the peer that the other tests run', () => {
  const [server, client] = blocks('go');
  const body = (name) => readFileSync(`interop/go/peer/${name}`, 'utf8').replaceAll(/^\t/gm, '');
  expect(blocks('go')).toHaveLength(2);
  expect(body('main.go')).toContain(server);
  expect(body('client.go')).toContain(client);
});
