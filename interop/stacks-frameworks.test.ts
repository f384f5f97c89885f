import { createServer } from 'node:http';
import { listen } from '@handfast/mesh-fixtures/harness';
import { describe, expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { pairOf } from './stacks/fixtures/pairs.ts';
import { SIDES } from './stacks/fixtures/programs.ts';

const answer = (text) => ({ text, caller: 'web' });
const failure = (text) => ({ error: expect.stringContaining(text) });

async function serving(pair, options?) {
  const deployment = await deploy(pair, options);
  await deployment.serve();
  return deployment;
}

test("a framework's own object is refused at once, with what to pass instead", async () => {
  const { node } = await deploy(pairOf('hono'));
  const script = `
    import { NestFactory } from '@nestjs/core';
    import fastify from 'fastify';
    import { joinMesh } from 'handfast';
    import { Hono } from 'hono';
    import Koa from 'koa';

    const mesh = await joinMesh('notes');
    const nest = await NestFactory.create(class AppModule {}, { logger: false });
    const given = { 'hono.fetch': new Hono().fetch, hono: new Hono(), koa: new Koa(), nest, fastify: fastify() };
    for (const [name, app] of Object.entries(given))
      given[name] = await mesh.serveHttps(app).then(() => 'served', ({ message }) => message);
    console.log(JSON.stringify(given));
    await mesh.close();`;
  const { status, stdout, stderr } = await node(['--input-type=module', '--eval', script]).ended;
  const refusal = (fix) => expect.stringMatching(new RegExp(String.raw`\[INVALID_ARGUMENT\]\n.*${fix}`));

  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({
    'hono.fetch': refusal('createAdaptorServer'),
    hono: refusal('createAdaptorServer'),
    koa: refusal('app.callback'),
    nest: refusal('app.getHttpServer'),
    fastify: refusal('app.server'),
  });
});

test.each(['nest-express', 'nest-fastify', 'nest-grpc'])(
  "in %s, a guard's ExecutionContext gives the caller",
  async (server) => {
    const { call, journal } = await serving(pairOf(server));
    await call('say:a', 'read:b');
    expect(journal('guard')).toEqual(['web']);
  },
);

test.each([
  ['before', failure('status code 502')],
  ['after', answer('a')],
])("%s the move, what axios makes of the environment's proxy", async (side, outcome) => {
  const proxy = await listen(
    createServer((_, response) => response.writeHead(502).end()),
    0,
  );
  const url = `http://127.0.0.1:${proxy.address().port}`;
  const { call, env } = await serving({ ...pairOf('koa'), client: 'axios' }, { side });
  Object.assign(env, { http_proxy: url, https_proxy: url, no_proxy: '', NO_PROXY: '' });
  expect(await call('say:a')).toEqual([outcome]);
});

describe("tRPC's batch link", () => {
  const batching = (rules, options?) => serving({ ...pairOf('trpc'), client: 'trpc-batch', rules }, options);

  test('works off the mesh', async () => {
    const { call } = await batching([], { side: 'before' });
    expect(await call('say:a', 'read:b')).toEqual(['a', 'b'].map((text) => ({ text, caller: 'anyone' })));
  });

  test('under a rule for each procedure, a batch of one is allowed and any other is denied whole', async () => {
    const { call, journal } = await batching(['POST /say', 'POST /spell']);
    expect(await call('say:alone')).toEqual([answer('alone')]);
    for (const second of ['say', 'spell', 'read'])
      expect(await call('say:a', `${second}:b`)).toEqual([failure('(403)'), failure('(403)')]);
    expect(journal('handler')).toEqual(['alone']);
  });

  test('a rule that spells a batch allows it in that order only', async () => {
    const { call } = await batching(['POST /say,spell']);
    expect(await call('say:a', 'spell:b')).toEqual([answer('a'), answer('b')]);
    expect(await call('spell:b', 'say:a')).toEqual([failure('(403)'), failure('(403)')]);
  });

  test('POST /* allows every batch, and so every mutation', async () => {
    const { call } = await batching(['POST /*']);
    expect(await call('say:a', 'read:b')).toEqual([answer('a'), answer('b')]);
  });
});

describe('Connect without HTTP/2', () => {
  test.each(SIDES)('%s the move, a call that streams both ways is refused by Connect itself', async (side) => {
    const { call, journal } = await serving(pairOf('connect'), { side });
    expect(await call('talk:a')).toEqual([failure('HTTP 505')]);
    expect(journal('handler')).toEqual([]);
  });

  test('gRPC-Web works through the agent, and a transport for HTTP/2 cannot use the mesh', async () => {
    const { node, journal, ports } = await serving(pairOf('connect'));
    const script = `
      import { createClient } from '@connectrpc/connect';
      import { createGrpcTransport, createGrpcWebTransport } from '@connectrpc/connect-node';
      import { joinMesh } from 'handfast';
      import { Echo } from './connect/testing/v1/echo_pb.ts';
      import { readFileSync } from 'node:fs';

      const { agent } = await joinMesh('web');
      const [cert, key, ca] = ['tls.crt', 'tls.key', 'ca.crt'].map((file) =>
        readFileSync(process.env.HANDFAST_CERTS + '/web/' + file));
      const transports = {
        web: createGrpcWebTransport({ baseUrl: 'https://notes', httpVersion: '1.1', nodeOptions: { agent } }),
        grpc: createGrpcTransport({ baseUrl: 'https://127.0.0.1:${ports[0]}', nodeOptions: { cert, key, ca } }),
      };
      for (const [text, transport] of Object.entries(transports))
        console.log(await createClient(Echo, transport).say({ text }).then(({ caller }) => caller, String));
      process.exit();`;
    const { stdout, stderr } = await node(['--input-type=module', '--eval', script]).ended;

    expect({ stdout, stderr }).toMatchObject({ stdout: expect.stringMatching(/^web\n.*no application protocol/) });
    expect(journal('handler')).toEqual(['web']);
  });
});

describe.each(SIDES)('%s the move', (side) => {
  const paths = (...methods) =>
    [...methods, ...(side === 'before' ? ['Read'] : [])].map((one) => `/testing.v1.Echo/${one}`).toSorted();

  test("an interceptor in Nest's channelOptions sees each call that is let in", async () => {
    const { call, journal } = await serving(pairOf('nest-grpc'), { side });
    await call('say:a', 'read:b');
    expect(journal('interceptor').toSorted()).toEqual(paths('Say'));
  });

  test("nice-grpc's interceptors, and its middleware at both ends, see each kind of call that is let in", async () => {
    const { call, journal } = await serving(pairOf('nice-grpc'), { side });
    await call('say:a', 'spell:b', 'collect:c', 'talk:d', 'read:e');
    const expected = paths('Say', 'Spell', 'Collect', 'Talk');
    expect(journal('interceptor').toSorted()).toEqual(expected);
    expect(journal('middleware').toSorted()).toEqual(expected.map((path) => `${path} acme`));
  });
});
