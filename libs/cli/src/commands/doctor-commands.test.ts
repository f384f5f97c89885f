import { spawnSync } from 'node:child_process';
import { until } from '@handfast/mesh-fixtures/harness';
import { CLI, handfast } from '@handfast/mesh-fixtures/processes';
import { runningMesh } from '@handfast/mesh-fixtures/running-mesh';
import { expect, test } from '@jest/globals';

const PATIENT = ['--timeout', '30s'];

test('doctor draws a waterfall, names the fault and its section, and gives the same as JSON', async () => {
  const { t } = await runningMesh();
  const run = (...flags) =>
    handfast(['doctor', 'https://stock/reservations', '--as', 'gateway', ...PATIENT, ...flags], t.env).ended;
  const [text, json] = await Promise.all([run(), run('--json')]);
  expect([text.status, json.status]).toEqual([1, 1]);
  expect(text.stdout).toMatch(/✓ tls +[\d.]+ ms +█+ +TLS 1.3, TLS_AES/);
  expect(text.stdout).toMatch(
    /\[POLICY_DENIED]\n {2}Mend the server\. .*\n {2}See docs\/troubleshooting.md#policy_denied/,
  );
  expect(JSON.parse(json.stdout)).toMatchObject({
    ok: false,
    phases: [{ name: 'dns', ok: true }, {}, {}, {}, { name: 'request', ms: expect.any(Number), ok: false }],
    findings: [{ code: 'POLICY_DENIED', side: 'server', docs: 'docs/troubleshooting.md#policy_denied' }],
  });
});

test('doctor --watch tells Prometheus when a replica stops, and ends on SIGTERM', async () => {
  const { t, orders } = await runningMesh();
  const flags = ['--as', 'gateway', '--watch', '--interval', '50ms', '--metrics', '0', ...PATIENT];
  const watch = handfast(['doctor', 'orders', ...flags], t.env);
  await watch.printed('✓');
  const metrics = async () => (await fetch(/http:\S+/.exec(watch.output.stderr)[0])).text();
  expect(await metrics()).toContain('handfast_doctor_ok{target="orders"} 1');
  await orders[0].close();
  await until(async () => (await metrics()).includes('handfast_doctor_findings{code="CONNECTION_REFUSED"'));
  watch.child.kill('SIGTERM');
  expect(await watch.ended).toMatchObject({ status: 1, signal: null });
});

test('check shows every edge, and answers a question with the rule', async () => {
  const { t } = await runningMesh();
  const [whole, question] = await Promise.all([
    handfast(['check', ...PATIENT], t.env).ended,
    handfast(['check', 'gateway', 'stock', 'GET', '/items/7'], t.env).ended,
  ]);
  expect(whole).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/✓ gateway → orders +grpc +connects \(2 addresses\)/),
  });
  expect(question).toMatchObject({
    status: 0,
    stdout: '✓ gateway may call GET /items/7 on stock, by the rule "GET /items/*"\n',
  });
});

test('scan reads standard input, and keeps results and failures apart', () => {
  const input = Buffer.from('\uFEFF# ours\r\nnot a host\r\n', 'utf16le');
  const run = spawnSync(process.execPath, [CLI, 'scan'], { input });
  expect([run.status, String(run.stdout)]).toEqual([1, '']);
  expect(String(run.stderr)).toMatch(/^✗ Line 2, "not a host", is not a host {2}\[INVALID_ARGUMENT]\n/);
});

test('echo serves a port of the mesh, which echo measures and scan reports', async () => {
  const { t } = await runningMesh();
  await t.update({ mirror: { tcp: 1, allow: { gateway: ['tcp'] } } });
  const address = `127.0.0.1:${t.ports('mirror', 'tcp')[0]}`;
  const server = handfast(['echo', 'serve', '--as', 'mirror'], t.env);
  await server.printed('Echoing');
  const [sent, scanned] = await Promise.all([
    handfast(['echo', 'send', 'mirror', '--as', 'gateway', '--size', '1k', '--count', '50', ...PATIENT], t.env).ended,
    handfast(['scan', address, '--insecure', ...PATIENT]).ended,
  ]);
  expect(sent).toMatchObject({ status: 0, stdout: expect.stringContaining('✓ 50 of 50 frames came back intact') });
  expect(scanned).toMatchObject({ status: 0, stdout: `TLS 1.3\t${address}\n`, stderr: '' });
  server.child.kill('SIGINT');
  expect((await server.ended).status).toBe(0);
});

test('a target that makes no sense is wrong usage', async () => {
  const { status, stdout, stderr } = await handfast(['doctor', 'ftp://127.0.0.1']).ended;
  expect([status, stdout, stderr]).toEqual([2, '', expect.stringContaining('Use one of: https://')]);
});
