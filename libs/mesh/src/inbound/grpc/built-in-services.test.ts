import { once } from 'node:events';
import { credentials, makeGenericClientConstructor, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { definitions } from '@handfast/mesh-fixtures/echo';
import { afterTest } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { HealthImplementation, protoPath, service as healthService } from 'grpc-health-check';
import { BuiltInServices } from './built-in-services.ts';
import { mendedDescriptors } from './mended-descriptors.ts';

/** Both sides are plain grpc-js servers, so that nothing differs but the service. */
async function clientOf(service, addTo) {
  const server = new Server();
  const added = await addTo(server);
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, bound) => resolve(bound)),
  );
  const client = new (makeGenericClientConstructor(service, ''))(
    `127.0.0.1:${String(port)}`,
    credentials.createInsecure(),
  );
  afterTest(() => server.forceShutdown());
  afterTest(() => client.close());
  return [client, added];
}

async function ours(server) {
  const builtIn = new BuiltInServices(server);
  await builtIn.load();
  builtIn.setReady(false);
  return builtIn;
}

function originalHealth(server) {
  const health = new HealthImplementation({ '': 'NOT_SERVING' });
  health.addToServer(server);
  const names = new Set(['']);
  let state = 'NOT_SERVING';
  function setReady(isReady) {
    state = isReady ? 'SERVING' : 'NOT_SERVING';
    for (const name of names) health.setStatus(name, state);
  }
  function announce(paths) {
    for (const path of paths) names.add(path.split('/')[1]);
    setReady(state === 'SERVING');
  }
  return { setReady, announce };
}

async function healthStory(addTo) {
  const [client, health] = await clientOf(healthService, addTo);
  const ask = (method, request) =>
    new Promise((resolve) => client[method](request, (error, reply) => resolve(reply ?? [error.code, error.details])));
  const watched = [];
  const watch = client.Watch({ service: 'a.B' }).on('data', (reply) => watched.push(reply.status));
  watch.on('error', () => {});
  await once(watch, 'data');
  const answers = [await ask('Check', {}), await ask('Check', { service: 'a.B' })];

  await Promise.all([once(watch, 'data'), health.announce(['/a.B/C'])]);
  await Promise.all([once(watch, 'data'), health.setReady(true)]);
  watch.cancel();
  answers.push(await ask('Check', { service: 'a.B' }), await ask('List', {}));
  for (const count of [98, 99]) {
    await health.announce(Array.from({ length: count }, (_, at) => `/s${at}/M`));
    answers.push(await ask('List', {}));
  }
  return { watched, answers };
}

test('health answers as grpc-health-check does', async () => {
  const story = await healthStory(ours);
  expect(story).toEqual(await healthStory(originalHealth));
  expect(story.watched).toEqual(['SERVICE_UNKNOWN', 'NOT_SERVING', 'SERVING']);
  expect(story.answers.at(-1)[0]).toBe(status.RESOURCE_EXHAUSTED);
});

test.each(['v1', 'v1alpha'])('reflection %s answers as @grpc/reflection does, byte for byte', async (version) => {
  const proto = loadSync(`node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`);
  const method = proto[`grpc.reflection.${version}.ServerReflection`].ServerReflectionInfo;
  const questions = [
    { host: 'api', listServices: '' },
    { fileContainingSymbol: 'testing.v1.Echo.Say' },
    { fileContainingSymbol: 'grpc.health.v1.Health' },
    { fileContainingSymbol: 'missing' },
    { fileByFilename: 'testing_v1.proto' },
    { fileContainingExtension: { containingType: 'testing.v1.Note', extensionNumber: 7 } },
    { allExtensionNumbersOfType: 'testing.v1.Note' },
    {},
  ];
  async function answersOf(addTo) {
    const [client] = await clientOf(
      { ask: { ...method, responseDeserialize: (bytes) => bytes.toString('latin1') } },
      addTo,
    );
    const call = client.ask();
    for (const question of questions) call.write(question);
    return call.end().toArray();
  }

  const all = { fileDescriptorProtos: mendedDescriptors([loadSync(protoPath), definitions]) };
  const expected = await answersOf((server) => new ReflectionService({ all }).addToServer(server));
  expect(expected).toHaveLength(questions.length);
  expect(
    await answersOf(async (server) => (await ours(server)).announce(['/testing.v1.Echo/Say'], definitions)),
  ).toEqual(expected);
});
