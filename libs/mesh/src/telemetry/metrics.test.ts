import { createServer } from 'node:tls';
import { callOver, Echo, PROTOCOLS, serveEcho } from '@handfast/mesh-fixtures/echo';
import { adminOf, EVERY_PORT, listen, rawClient, testMesh, tlsFilesOf, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { ALPN, verdictLine } from '../wire/verdict.ts';
import { CallTally } from './call-tally.ts';

const SERVICES = { api: { ...EVERY_PORT, allow: { web: ['*'] } }, web: { admin: 1 }, stranger: { admin: 1 } };

async function samplesOf(t, name) {
  const lines = (await (await adminOf(t, name, '/metrics')).text()).split('\n').filter((line) => /^\w/.test(line));
  return Object.fromEntries(lines.map((line) => line.split(/ (?=\S+$)/)).map(([key, value]) => [key, Number(value)]));
}
const expectSamples = (t, name, samples) => until(async () => expect(await samplesOf(t, name)).toMatchObject(samples));

test('both ends count a call by its result, and a stream has no duration', async () => {
  const t = await testMesh(SERVICES);
  const [api, web, stranger] = [await t.join('api'), await t.join('web'), await t.join('stranger')];
  await serveEcho(api);
  for (const protocol of PROTOCOLS) {
    await callOver[protocol](web, 'api');
    await expect(callOver[protocol](stranger, 'api')).rejects.toMatchObject({ code: 'POLICY_DENIED' });
  }
  await web.grpcClient('api', Echo).Spell({ text: 'abc' }).toArray();

  await expectSamples(t, 'api', {
    'handfast_calls_total{protocol="grpc",caller="web",rule="*",result="OK"}': 2,
    'handfast_call_duration_seconds_count{protocol="grpc",caller="web",rule="*"}': 1,
    'handfast_calls_total{protocol="https",caller="web",rule="*",result="2xx"}': 1,
    'handfast_calls_total{protocol="tcp",caller="web",rule="*",result="ok"}': 1,
    'handfast_calls_total{protocol="https",caller="stranger",rule="none",result="denied"}': 1,
    'handfast_connections{protocol="grpc",direction="inbound"}': 2,
  });
  await expectSamples(t, 'stranger', {
    'handfast_outbound_calls_total{protocol="grpc",callee="api",result="denied"}': 1,
    'handfast_outbound_calls_total{protocol="https",callee="api",result="denied"}': 1,
  });

  await api.close();
  await expect(web.fetch('api', '/')).rejects.toMatchObject({ code: 'CONNECTION_REFUSED' });
  await expectSamples(t, 'web', {
    'handfast_outbound_calls_total{protocol="grpc",callee="api",result="OK"}': 2,
    'handfast_outbound_calls_total{protocol="https",callee="api",result="error"}': 1,
    'handfast_handshake_failures_total{protocol="https",direction="outbound",code="CONNECTION_REFUSED"}':
      expect.any(Number),
  });
});

test('no path, certificate or verdict that a peer chooses adds a series', async () => {
  const t = await testMesh({ ...SERVICES, odd: { tcp: 1, allow: { web: ['tcp'] } } });
  await serveEcho(await t.join('api'));
  const web = await t.join('web');
  let verdict = 'MADE_UP_';
  const odd = createServer({ ...tlsFilesOf(t, 'odd'), ALPNProtocols: ALPN.tcp }, (socket) =>
    socket.on('error', () => {}).end(verdictLine((verdict += 'X'))),
  );
  await listen(odd, t.ports('odd', 'tcp')[0]);

  for (const path of ['/one', '/two', '/three']) {
    await (await web.fetch('api', path)).text();
    await expect(web.connect('odd')).rejects.toMatchObject({ code: 'CLIENT_CERT_REJECTED' });
    rawClient(t.ports('api', 'https')[0], { ca: tlsFilesOf(t, 'web').ca });
  }
  await expectSamples(t, 'api', {
    'handfast_calls_total{protocol="https",caller="web",rule="*",result="2xx"}': 3,
    'handfast_handshake_failures_total{protocol="https",direction="inbound",code="CLIENT_CERT_REQUIRED"}': 3,
  });
  await expectSamples(t, 'web', {
    'handfast_handshake_failures_total{protocol="tcp",direction="outbound",code="CLIENT_CERT_REJECTED"}': 3,
  });
});

test('a stall shows as event-loop delay, and a scrape does not erase it', async () => {
  const t = await testMesh(SERVICES);
  await t.join('web');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  const lateSamples = async () => {
    const samples = await samplesOf(t, 'web');
    return (
      samples.handfast_event_loop_delay_seconds_count - samples['handfast_event_loop_delay_seconds_bucket{le="0.05"}']
    );
  };
  await until(async () => (await lateSamples()) >= 3);
  expect(await lateSamples()).toBeGreaterThanOrEqual(3);
});

test('a tally escapes its labels, and its buckets include their bound', () => {
  const tally = new CallTally('x', 'Calls', ['rule']);
  for (const ms of [1, 2, 60_000]) tally.count(['GET /"\\\n'], 'OK', ms);
  const label = String.raw`rule="GET /\"\\\n"`;
  expect(tally.text().split('\n')).toEqual(
    expect.arrayContaining([
      `x_calls_total{${label},result="OK"} 3`,
      `x_call_duration_seconds_bucket{${label},le="0.001"} 1`,
      `x_call_duration_seconds_bucket{${label},le="15"} 2`,
      `x_call_duration_seconds_bucket{${label},le="+Inf"} 3`,
      `x_call_duration_seconds_sum{${label}} 60.003`,
    ]),
  );
});
