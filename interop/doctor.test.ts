import { HOUR } from '@handfast/mesh-fixtures/pki';
import { CLI, start } from '@handfast/mesh-fixtures/processes';
import {
  clientFiles,
  diagnosisBy,
  DISTRUSTFUL,
  expectFirst,
  FAULTS,
  leaf,
  root,
  serverFiles,
  SOUND,
} from '@handfast/mesh-fixtures/tls-faults';
import { describe, expect, test } from '@jest/globals';
import { doctor } from 'handfast/probe';
import { goServer, node24, opensslServer } from './fixtures/fault-servers.ts';

const diagnose = diagnosisBy(doctor);

describe.each([
  ["OpenSSL's s_server", opensslServer],
  ['a Go server', goServer],
])('against %s', (_, serve) => {
  test.each(SOUND)('%s is healthy', async (_, setting) => {
    expect(await diagnose(serve, setting)).toMatchObject({ ok: true, findings: [] });
  });

  test.each(FAULTS)('%s is %s', async (_, first, setting) => expectFirst(await diagnose(serve, setting), first));

  test('a server that trusts another root for clients is taken at its word', async () => {
    const { findings } = await diagnose(serve, { ...DISTRUSTFUL, scheme: 'tls' });
    expect(findings[0]).toMatchObject({ code: 'UNKNOWN_CA', side: 'client', inferred: false });
  });
});

test('on Node 24, doctor shows post-quantum key exchange and still reads alerts', async () => {
  const port = await goServer(serverFiles({ clientRoot: root }));
  const { ca, cert, key } = clientFiles([leaf({ notAfter: Date.now() - HOUR / 2 })]);
  const args = [
    'doctor',
    `tls://127.0.0.1:${port}`,
    '--ca',
    ca,
    '--cert',
    cert,
    '--key',
    key,
    '--timeout',
    '30s',
    '--json',
  ];
  const report = JSON.parse((await start(node24(), [CLI, ...args]).ended).stdout);
  expect(report.attempts[0].tls.keyExchange).toBe('X25519MLKEM768');
  expect(report.findings[0]).toMatchObject({ code: 'CERT_EXPIRED', side: 'client', inferred: false });
});
