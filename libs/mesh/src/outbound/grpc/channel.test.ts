// The differential suite runs its scenarios on `grpcChannel` too. Here are the defaults, which grpc-js does not have.
import { InterceptingCall, makeGenericClientConstructor, status } from '@grpc/grpc-js';
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { promiseClient } from '../../index.ts';

async function start(handlers) {
  const t = await testMesh({ api: { grpc: 1, allow: { web: ['*'] } }, web: {} });
  await (await t.join('api')).serveGrpc(Echo.service, { ...echoHandlers, ...handlers });
  return t.join('web');
}
const onChannel = (channelOverride, options) => new Echo('', null, { ...options, channelOverride });
const seconds = (call) => ({ text: String(Math.round((call.getDeadline() - Date.now()) / 5000) * 5) });
const later = (step) => (options, next) =>
  new InterceptingCall(next(options), { [step]: (...given) => queueMicrotask(() => given.pop()(...given)) });

test.each([
  ['no interceptor', [], '15'],
  ['an interceptor that waits before it starts', [later('start')], '15'],
  ['an interceptor that waits before it sends', [later('sendMessage')], 'Infinity'],
])('with %s, no stream is taken for a unary call', async (_with, interceptors, unary) => {
  const answer = (call, callback) => callback(null, seconds(call));
  const stream = (call) => (call.write(seconds(call)), call.write({ text: 'second' }), call.end());
  const web = await start({ Say: answer, Collect: answer, Spell: stream, Talk: stream });
  const echo = onChannel(web.grpcChannel('api'), { interceptors });
  const textsOf = async (call) => (call.read(), (await call.toArray()).map(({ text }) => text));

  expect((await promiseClient(echo).Say({})).text).toBe(unary);
  expect((await promiseClient(echo).Say({}, undefined, { deadline: Date.now() + 60_000 })).text).toBe('60');
  expect(await new Promise((resolve) => echo.Collect((_, { text }) => resolve(text)).end({}))).toBe('Infinity');
  expect(await textsOf(echo.Spell({}))).toEqual(['Infinity', 'second']);
  expect(await textsOf(echo.Talk().end({}))).toEqual(['Infinity', 'second']);
});

/** As code that is generated ahead of time has it: in camel case, and without the method's options. */
const Generated = makeGenericClientConstructor({
  say: { ...Echo.service.Say, originalName: undefined, options: undefined },
});

test('a method that is declared idempotent is sent again, and no other', async () => {
  let attempts = 0;
  const web = await start({ Say: (_, callback) => callback(++attempts < 2 ? { code: status.UNAVAILABLE } : null, {}) });
  const attemptsOf = async (client) => {
    attempts = 0;
    await new Promise((resolve) => client.say({}, resolve));
    return attempts;
  };
  for (const name of ['say', 'Say', 'testing.v1.Echo/Say', '/testing.v1.Echo/*'])
    expect(await attemptsOf(web.grpcClient('api', Generated, { idempotent: [name] }))).toBe(2);
  for (const [name, expected] of Object.entries({
    'testing.v1.Echo/Say': 2,
    'testing.v1.Echo/*': 2,
    'testing.v1.Echo/Read': 1,
  }))
    expect(await attemptsOf(onChannel(web.grpcChannel('api', { idempotent: [name] })))).toBe(expected);
  expect(await attemptsOf(web.grpcClient('api', Generated))).toBe(1);

  expect(() => web.grpcClient('api', Generated, { idempotent: ['sax'] })).toThrow(/"sax".*is no method[^]*say/);
  expect(() => web.grpcClient('api', Generated, { idempotent: 'say' })).toThrow('not an array');
  expect(() => web.grpcChannel('api', { idempotent: ['Say'] })).toThrow('package.Service/Method');
  expect(() => web.grpcChannel('apj')).toThrow('UNKNOWN_SERVICE');
});
