import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { promiseClient } from '../../index.ts';

async function* spell({ text }) {
  yield* text;
}

function* spellAtOnce({ text }) {
  yield* text;
}

test("nice-grpc's handlers and definitions are refused at once, and leave nothing behind", async () => {
  const t = await testMesh({ api: { grpc: 1, allow: { api: ['*'] } } });
  const api = await t.join('api');
  const refusal = (problem) => ({
    code: 'INVALID_ARGUMENT',
    problem: expect.stringContaining(problem),
    fix: expect.stringContaining("createServer of 'handfast/nice-grpc'"),
  });

  for (const handlers of [{ Spell: spell }, { spell }, { Spell: spell.bind({}) }, { Spell: spellAtOnce }]) {
    await expect(api.serveGrpc(Echo.service, handlers)).rejects.toMatchObject(
      refusal('testing.v1.Echo/Spell is a generator function'),
    );
  }
  const generic = { name: 'Echo', fullName: 'testing.v1.Echo', methods: { spell: { name: 'Spell' } } };
  await expect(api.serveGrpc(generic, { spell })).rejects.toMatchObject(refusal('testing.v1.Echo is a generic one'));

  await api.serveGrpc(Echo.service, { ...echoHandlers, notAMethod: spell });
  expect(await promiseClient(api.grpcClient('api', Echo)).Say({ text: 'hi' })).toEqual({ text: 'hi', caller: 'api' });
});
