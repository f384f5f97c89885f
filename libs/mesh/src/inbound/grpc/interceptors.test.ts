import { AsyncLocalStorage } from 'node:async_hooks';
import { Metadata, ServerInterceptingCall, status } from '@grpc/grpc-js';
import { definitions, Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { adminOf, recorder, testMesh, until } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { stockClient, stockServer } from '../../fixtures/stock-grpc.ts';
import { callerOf, promiseClient, requestId, withRequest } from '../../index.ts';

const SERVICES = {
  api: { grpc: 1, admin: 1, allow: { web: ['*'], other: ['testing.v1.Echo/Say'] } },
  web: {},
  other: {},
};

async function start(options) {
  const [t, log] = [await testMesh(SERVICES), recorder()];
  const api = await t.join('api', { logger: log });
  await api.serveGrpc(Echo.service, echoHandlers, options);
  const callsOf = async (name) => promiseClient((await t.join(name)).grpcClient('api', Echo));
  return { t, log, api, callsOf, calls: await callsOf('web') };
}

const onMetadata = (onReceiveMetadata) => (_method, call) =>
  new ServerInterceptingCall(call, {
    start: (next) => next({ onReceiveMetadata: (metadata, pass) => onReceiveMetadata(metadata, pass, call) }),
  });

test('an interceptor that checks a token keeps calls from the handler, and knows the caller and the request', async () => {
  const seen = [];
  const checkToken = onMetadata(async (metadata, pass, call) => {
    await new Promise(setImmediate);
    seen.push(`${callerOf(metadata).service} ${requestId()}`);
    if (metadata.get('token')[0] === 'good') pass(metadata);
    else call.sendStatus({ code: status.UNAUTHENTICATED, details: 'no token' });
  });
  const { calls, log } = await start({ definitions, interceptors: [checkToken] });
  await expect(withRequest({ id: 'a' }, () => calls.Say({}))).rejects.toMatchObject({ details: 'no token' });
  const reply = withRequest({ id: 'b' }, () => calls.Say({}, Metadata.fromHttp2Headers({ token: 'good' })));
  expect([(await reply).caller, seen, log.codes()]).toEqual(['web', ['web a', 'web b'], []]);
});

test('no part of an interceptor runs for a call that the policy denies', async () => {
  const paths = [];
  const { callsOf } = await start({
    interceptors: [({ path }, call) => paths.push(path) && new ServerInterceptingCall(call)],
  });
  const calls = await callsOf('other');
  await expect(calls.Read({})).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
  await calls.Say({});
  expect(paths).toEqual(['/testing.v1.Echo/Say']);
});

test('several see each step in the order that grpc-js gives them', async () => {
  async function stepsOn(serve) {
    const [t, steps] = [await testMesh(SERVICES), []];
    const noting = (name) => (_method, call) => {
      const step = (what) => (value, next) => (steps.push(`${name} ${what}`), next(value));
      const listener = {
        onReceiveMetadata: step('metadata'),
        onReceiveMessage: step('request'),
        onCancel: () => steps.push(`${name} over`),
      };
      const start = (next) => step('start')(listener, next);
      return new ServerInterceptingCall(call, {
        start,
        sendMetadata: step('headers'),
        sendMessage: step('reply'),
        sendStatus: step('status'),
      });
    };
    await serve(t, { Say: (_call, callback) => callback(null, {}) }, { interceptors: ['a', 'b'].map(noting) });
    await promiseClient(stockClient(t)).Say({});
    await until(() => steps.includes('b over'));
    return steps;
  }
  const onMesh = async (t, handlers, options) => (await t.join('api')).serveGrpc(Echo.service, handlers, options);
  expect(await stepsOn(onMesh)).toEqual(await stepsOn(stockServer));
});

test('the caller is still known if an interceptor hands on other metadata, even the same for all', async () => {
  const [shared, waiting] = [new Metadata(), []];
  const together = onMetadata((_metadata, pass) => waiting.push(pass) === 2 && waiting.forEach((each) => each(shared)));
  const { calls, callsOf } = await start({ interceptors: [together] });
  const others = await callsOf('other');
  expect(await Promise.all([calls.Say({}), others.Say({})])).toMatchObject([{ caller: 'web' }, { caller: 'other' }]);
});

const broken = () => JSON.parse('password=hunter2');

test.each([
  ['as it is made', broken],
  ['as it starts', (_method, call) => new ServerInterceptingCall(call, { start: broken })],
  ['at the metadata', onMetadata(broken)],
  [
    'at a message',
    (_method, call) => new ServerInterceptingCall(call, { start: (next) => next({ onReceiveMessage: broken }) }),
  ],
])('one that throws %s fails the call, and not the process', async (_when, interceptor) => {
  const { calls, log } = await start({ interceptors: [interceptor] });
  await expect(calls.Say({})).rejects.toMatchObject({
    code: status.INTERNAL,
    details: expect.not.stringContaining('hunter2'),
  });
  expect(log.lines.filter(({ level }) => level === 'error')).toHaveLength(1);
});

test('a call whose interceptor never starts it is still let go', async () => {
  const { t, calls } = await start({
    interceptors: [(_method, call) => new ServerInterceptingCall(call, { start() {} })],
  });
  await expect(calls.Say({}, undefined, { deadline: Date.now() + 500 })).rejects.toMatchObject({
    code: status.DEADLINE_EXCEEDED,
  });
  await until(async () => expect(await (await adminOf(t, 'api', '/metrics')).text()).toContain('DEADLINE_EXCEEDED'));
});

test.each([[{ interceptors: broken }], [{ interceptors: [undefined] }], [[broken]], [broken]])(
  'interceptors of the wrong shape are refused, not left out (%#)',
  (options) => expect(start(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' }),
);

test('after an interceptor that passes several calls on at once, each is still its own', async () => {
  const [shared, waiting, seen] = [new Metadata(), [], []];
  const together = onMetadata((_metadata, pass) => waiting.push(pass) === 2 && waiting.forEach((each) => each(shared)));
  const noting = onMetadata(
    (metadata, pass) => (seen.push(`${callerOf(metadata).service} ${requestId()}`), pass(metadata)),
  );
  const { calls, callsOf } = await start({ interceptors: [together, noting] });
  const others = await callsOf('other');
  await Promise.all([withRequest({ id: 'a' }, () => calls.Say({})), withRequest({ id: 'b' }, () => others.Say({}))]);
  expect(seen.toSorted()).toEqual(['other b', 'web a']);
});

test('a service that is refused leaves none of its methods behind', async () => {
  const t = await testMesh(SERVICES);
  const api = await t.join('api');
  await api.serveGrpc({ Read: Echo.service.Read }, echoHandlers);
  await expect(api.serveGrpc(Echo.service, echoHandlers, { interceptors: [broken] })).rejects.toThrow('served already');
  const calls = promiseClient((await t.join('web')).grpcClient('api', Echo));
  await expect(calls.Say({})).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
  expect((await calls.Read({})).caller).toBe('web');
});

test.each([
  ['its caller hangs up', (_, call) => call.cancel()],
  ['its caller is revoked', (t) => t.revoke('web')],
])("an interceptor's withRequest does not free the handler, whose calls end when %s", async (_, end) => {
  const t = await testMesh({ ...SERVICES, db: { https: 1, allow: { api: ['*'] } } });
  const [api, web] = [await t.join('api'), await t.join('web')];
  let asked;
  const outcomes = [];
  await (await t.join('db')).serveHttps(() => (asked = requestId()));
  const freeing = onMetadata((metadata, pass) =>
    withRequest({ id: 'check' }, () => setImmediate(() => pass(metadata))),
  );
  const Talk = () => void outcomes.push(api.fetch('db', '/', { timeout: 10_000 }).catch(({ code }) => code));
  await api.serveGrpc(Echo.service, { Talk }, { interceptors: [freeing] });

  const call = withRequest({ id: 'first' }, () => web.grpcClient('api', Echo).Talk()).on('error', () => {});
  await until(() => asked !== undefined);
  await end(t, call);
  expect([asked, ...(await Promise.all(outcomes))]).toEqual(['first', 'CANCELLED']);
});

test('what an interceptor keeps in a store of its own reaches what comes after it', async () => {
  const user = new AsyncLocalStorage();
  let seen;
  const signingIn = onMetadata((metadata, pass) => user.run('ada', () => withRequest({}, () => pass(metadata))));
  const { calls } = await start({
    interceptors: [signingIn, onMetadata((metadata, pass) => ((seen = user.getStore()), pass(metadata)))],
  });
  await calls.Say({});
  expect(seen).toBe('ada');
});
