import { status as Status } from '@grpc/grpc-js';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { testDifferences } from './fixtures/differences.ts';
import { answering, bareAnswer, fail, framed, KINDS, SCENARIOS, succeed, whole } from './fixtures/grpc-scenarios.ts';
import { grpcSides } from './fixtures/grpc-sides.ts';

const run = grpcSides();
const PAIRS = [
  ['mesh', 'mesh'],
  ['channel', 'mesh'],
  ['mesh', 'stock'],
  ['stock', 'mesh'],
];

async function expectSame(scenario) {
  const { only = (observed) => observed, bare, isAway, saysInfinity } = scenario;
  const original = only((await run(scenario, 'stock', 'stock')).observed);
  for (const [client, server] of bare || isAway ? PAIRS.slice(0, 2) : PAIRS) {
    // grpc-js gives a channel Infinity for no deadline too, so there a unary call gets the default.
    if (saysInfinity && client === 'channel') continue;
    const { observed, strangers } = await run(scenario, client, server);
    expect({ client, server, observed: only(observed) }).toEqual({ client, server, observed: original });
    // grpc-js itself loses the async context.
    expect(client === 'stock' ? [] : strangers).toEqual([]);
  }
}

test.each(SCENARIOS)('%s', (_name, scenario) => expectSame(scenario));

/** What either end can do next. Each does nothing where the kind of call has no such thing. */
const MOVES = {
  write: ({ call, write }) => call.write && write(call, 'a'),
  burst: ({ call, write }) => call.write && [...Array(20)].map(() => write(call, 'b')),
  end: ({ call }) => call.end?.(),
  cancel: ({ call }) => call.cancel(),
  read: ({ call }) => call.resume?.(),
  reply: ({ served }) => served && !served.callback && served.call.writable && served.call.write({ text: 'c' }),
  succeed: ({ served, answered }) => served && !answered() && succeed(served.call, served.callback),
  fail: ({ served, answered }) => served && !answered() && fail(served.call, served.callback),
};
const movesOf = (...names) => fc.array(fc.constantFrom(...names), { maxLength: 5 });

test('random turns of writing, ending, cancelling and answering early', async () => {
  const property = fc.asyncProperty(fc.constantFrom(...KINDS), movesOf(...Object.keys(MOVES)), (kind, moves) =>
    expectSame({
      async call({ start, write, settle, arrival }) {
        const call = start(kind);
        const served = await arrival;
        let answers = 0;
        for (const move of ['read', ...moves, 'cancel']) {
          await settle();
          MOVES[move]({ call, write, served, answered: () => answers++ > 0 });
        }
      },
      serve: (call) => call.resume?.(),
      // Whether an upload that was cut short seems to end is a declared difference.
      only: ({ client, server }) => [client, server.filter(([event]) => event !== 'end')],
    }),
  );
  await fc.assert(property, { seed: 12, numRuns: 60 });
});

test('random moves in one tick, before a deadline and after it', async () => {
  const moves = movesOf('write', 'burst', 'end', 'cancel', 'read');
  const property = fc.asyncProperty(fc.constantFrom(...KINDS), moves, moves, (kind, before, after) =>
    expectSame({
      async call({ start, write, status }) {
        const call = start(kind, { deadline: Date.now() + 25 });
        for (const move of before) MOVES[move]({ call, write });
        await status;
        await new Promise(setImmediate);
        for (const move of after) MOVES[move]({ call, write });
      },
      isRacy: true,
    }),
  );
  await fc.assert(property, { seed: 12, numRuns: 40 });
});

const statusOf = ({ client }) => client.find(([event]) => event === 'status')?.[1].code;
const eventsOf = (trace, ...events) => trace.filter(([event]) => events.includes(event));

testDifferences(
  'From grpc-js',
  [
    [
      'Limits',
      {
        call: whole('Say'),
        serve: (call, callback) =>
          succeed(call, callback, String(Math.round((call.getDeadline() - Date.now()) / 5000))),
        only: ({ client }) => eventsOf(client, 'callback'),
      },
      [['callback', null, '3']],
    ],
    [
      'Limits',
      { call: whole('Say', { metadata: { large: Array(70).fill('x'.repeat(1000)) } }), serve: succeed, only: statusOf },
      Status.RESOURCE_EXHAUSTED,
    ],
    [
      'Metadata',
      {
        call: whole('Say'),
        serve: (call, callback, note) => (note(call.metadata.get('x-request-id').length), succeed(call, callback)),
        only: ({ server }) => server[0],
      },
      [1],
    ],
    [
      'Failures',
      {
        call: ({ start, note }) => start('Say').on('status', ({ details }) => note('details', details.split(' ')[0])),
        isAway: true,
        only: ({ client }) => eventsOf(client, 'details'),
      },
      [['details', '[CONNECTION_REFUSED]']],
    ],
    [
      'Retries',
      {
        call: whole('Read'),
        serve: (call, callback, note) => (note('ran'), fail(call, callback, { code: Status.UNAVAILABLE })),
        only: ({ server }) => eventsOf(server, 'ran').length,
      },
      5,
    ],
    ['A handler that throws', { call: whole('Say'), serve: () => JSON.parse(''), only: statusOf }, Status.INTERNAL],
    [
      'A cancelled upload',
      {
        async call({ start, settle }, call = start('Collect')) {
          call.write({ text: 'half' });
          await settle();
          call.cancel();
        },
        serve: (call) => call.resume(),
        only: ({ server }) => eventsOf(server, 'end'),
      },
      [],
    ],
    [
      'Messages before an error',
      {
        call: ({ start, status }, call = start('Spell')) => status.then(() => call.resume()),
        serve: answering((call) => (call.write({ text: 'a' }), fail(call))),
        only: ({ client }) => eventsOf(client, 'data'),
      },
      [['data', 'a']],
    ],
    [
      'A broken server',
      { call: whole('Spell'), bare: bareAnswer(framed('cut off').subarray(0, 8)), only: statusOf },
      Status.INTERNAL,
    ],
    [
      'A broken server',
      {
        call: whole('Say', () => ({ deadline: Date.now() + 1000 })),
        bare: bareAnswer(Buffer.concat([framed('one'), framed('two')])),
        only: statusOf,
      },
      Status.UNIMPLEMENTED,
    ],
  ],
  async (scenario) => [
    scenario.only((await run(scenario, 'stock', 'stock')).observed),
    scenario.only((await run(scenario, 'mesh', 'mesh')).observed),
  ],
);
