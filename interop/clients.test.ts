import { join } from 'node:path';
import { loadSync } from '@grpc/proto-loader';
import { statusOf, testMesh } from '@handfast/mesh-fixtures/harness';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { start } from '@handfast/mesh-fixtures/processes';
import { definitions as shopDefinitions, Orders } from '@handfast/shop/protos';
import { beforeEach, describe, expect, test } from '@jest/globals';
import { unary } from 'handfast';
import { addressesOf, GRPC_KINDS, serveNotes } from './fixtures/echo-peers.ts';
import { goTool } from './fixtures/go-tools.ts';
import { startPython } from './fixtures/python.ts';

const REFLECTION = 'grpc.reflection.v1.ServerReflection/*';
const allow = { tool: ['testing.v1.Echo/*', 'diary.v1.Diary/*', 'diary.v1.Shelf/*', REFLECTION, 'POST /notes'] };

let t, api;
beforeEach(async () => {
  t = await testMesh({ api: { grpc: 1, https: 1, admin: 1, allow }, tool: {}, stranger: {} });
  api = await serveNotes(await t.join('api'));
});

const runAs = (name, command, args) => start(command, args, { cwd: join(t.certs, name) }).ended;

describe("Python's grpcio", () => {
  async function python(name) {
    const result = await startPython('echo_client.py', t, name).ended;
    expect(result).toMatchObject({ status: 0 });
    return JSON.parse(result.stdout);
  }

  test('makes all four kinds of call', async () => {
    const [whole, letters] = [['né'], ['n', 'é']].map((texts) => texts.map((text) => [text, 'tool']));
    expect(await python('tool')).toEqual({ Say: whole, Spell: letters, Collect: whole, Talk: letters });
  });

  test('is told when no rule allows it', async () => {
    const outcomes = await python('stranger');
    for (const kind of GRPC_KINDS)
      expect(outcomes[kind]).toMatch(`PERMISSION_DENIED [POLICY_DENIED] stranger may not call testing.v1.Echo/${kind}`);
  });
});

describe('grpcurl, with no .proto', () => {
  const identity = '-cacert ca.crt -cert tls.crt -key tls.key -connect-timeout 60'.split(' ');
  const grpcurl = (name, flags, ...command) =>
    runAs(name, goTool('grpcurl'), [...identity, ...flags, addressesOf(t, 'api').grpc, ...command]);
  const textsIn = ({ stdout }) => [...stdout.matchAll(/"text": "(.*)",\s+"caller": "tool"/g)].map(([, text]) => text);

  test('lists and describes the services', async () => {
    expect((await grpcurl('tool', [], 'list')).stdout).toBe('grpc.health.v1.Health\ntesting.v1.Echo\n');
    expect((await grpcurl('tool', [], 'describe', 'testing.v1.Echo')).stdout).toContain(
      'rpc Talk ( stream .testing.v1.Note ) returns ( stream .testing.v1.Note );',
    );
  });

  test.each([
    ['Say', '{"text":"né"}', ['né']],
    ['Spell', '{"text":"né"}', ['n', 'é']],
    ['Collect', '{"text":"n"}{"text":"é"}', ['né']],
    ['Talk', '{"text":"n"}{"text":"é"}', ['n', 'é']],
  ])('calls %s', async (kind, data, texts) => {
    expect(textsIn(await grpcurl('tool', ['-d', data], `testing.v1.Echo/${kind}`))).toEqual(texts);
  });

  test.each([true, false])('calls services with imports and maps, loaded apart, keepCase %s', async (keepCase) => {
    const folder = scratch({
      'mood.proto': 'syntax = "proto3"; package mood.v1; enum Mood { MOOD_UNSPECIFIED = 0; MOOD_GLAD = 1; }',
      'Diary.proto': `syntax = "proto3"; package diary.v1;
        import "mood.proto"; import "google/protobuf/struct.proto"; import "google/protobuf/timestamp.proto";
        message Entry {
          message Part { map<string, mood.v1.Mood> moods_by_hour = 1; }
          google.protobuf.Timestamp written_at = 1; Part part = 2; optional string title = 3;
          oneof kind { string poem = 4; google.protobuf.Struct form = 5; }
        }
        service Diary { rpc Keep(Entry) returns (Entry); }`,
      'Shelf.proto': `syntax = "proto3"; package diary.v1; import "google/protobuf/empty.proto";
        service Shelf { rpc Keep(google.protobuf.Empty) returns (google.protobuf.Empty); }`,
    });
    const requests = {
      Diary: {
        writtenAt: '2026-01-02T03:04:05Z',
        part: { moodsByHour: { 9: 'MOOD_GLAD' } },
        title: 'né',
        form: { a: 1 },
      },
      Shelf: {},
    };
    for (const name of Object.keys(requests)) {
      const definitions = loadSync(`${name}.proto`, { includeDirs: [folder], keepCase });
      await api.serveGrpc(definitions[`diary.v1.${name}`], { Keep: unary((request) => request) }, definitions);
    }
    for (const [name, request] of Object.entries(requests)) {
      const { stdout, stderr } = await grpcurl('tool', ['-d', JSON.stringify(request)], `diary.v1.${name}/Keep`);
      expect(stderr).toBe('');
      expect(JSON.parse(stdout)).toEqual(request);
    }
  });

  test("describes the shop's services, whose definitions come from JSON", async () => {
    await api.serveGrpc(Orders.service, {}, shopDefinitions);
    expect(await grpcurl('tool', [], 'describe', 'shop.v1.Orders')).toMatchObject({
      stdout: expect.stringContaining('rpc PlaceOrder ( .shop.v1.PlaceOrderRequest )'),
    });
  });

  test('checks health', async () => {
    expect(await grpcurl('tool', [], 'grpc.health.v1.Health/Check')).toMatchObject({
      stderr: '',
      status: 0,
      stdout: expect.stringContaining('"status": "SERVING"'),
    });
  });

  test('needs a rule for reflection', async () => {
    expect(await grpcurl('stranger', [], 'list')).toMatchObject({
      stdout: '',
      stderr: expect.stringContaining('[POLICY_DENIED] stranger may not call grpc.reflection.v1.ServerReflection/'),
    });
  });
});

describe('curl, which verifies a service by localhost', () => {
  const identity = '--cert tls.crt --key tls.key';
  const curl = (name, flags) =>
    runAs(
      name,
      'curl',
      `-sS --noproxy * --cacert ca.crt ${flags} https://localhost:${t.ports('api', 'https')[0]}/notes`.split(' '),
    );

  test('is served with an identity', async () => {
    expect(await curl('tool', `${identity} -H Expect:100-continue -d né`)).toMatchObject({
      status: 0,
      stdout: '{"text":"né","caller":"tool"}',
    });
  });

  test('is told when no rule allows it', async () => {
    const { stdout } = await curl('stranger', `${identity} -d a`);
    expect(JSON.parse(stdout)).toMatchObject({ status: 403, code: 'POLICY_DENIED' });
  });

  test('is turned away without a certificate', async () => {
    expect(await curl('tool', '-d a')).toMatchObject({
      stdout: '',
      stderr: expect.stringMatching(/^curl: \(5[256]\)/),
    });
    expect((await statusOf(t, 'api')).refusals).toMatchObject([{ code: 'CLIENT_CERT_REQUIRED' }]);
  });
});
