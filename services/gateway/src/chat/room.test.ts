import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Room } from './room.ts';

function listener() {
  const writes = [];
  const write = (bytes) => writes.push([...String(bytes).matchAll(/"text":"(\w)"/g)].map(([, text]) => text).join(''));
  return {
    writes,
    open: true,
    checkToken: () => true,
    tell: ({ code }) => writes.push(code),
    socket: { on() {}, write },
  };
}

const message = (text, number) => ({ id: `1-${number}`, user: 'ada', text, at: '' });

test('a crowd is served over several turns, and what arrives between them joins the writes that are left', () => {
  const room = new Room('crowd');
  const members = Array.from({ length: 250 }, listener);
  for (const member of members) room.add(member);

  room.receive([message('a', 0)]);
  expect(room.flush()).toBe(false);
  room.receive([message('b', 1), message('c', 2)]);
  expect([room.flush(), room.flush(), room.flush()]).toEqual([false, false, true]);
  expect(members.map(({ writes }) => writes.join(' '))).toEqual([
    ...Array(100).fill('a bc'),
    ...Array(150).fill('abc'),
  ]);
});

test('news in every turn starves no member', () => {
  const room = new Room('busy');
  const members = Array.from({ length: 300 }, listener);
  for (const member of members) room.add(member);
  for (let turn = 0; turn < 6; turn++) {
    room.receive([message('a', turn)]);
    room.flush();
  }
  expect(new Set(members.map(({ writes }) => writes.length))).toEqual(new Set([2]));
});

test('members that keep up miss nothing and hear of no gap, however the history is trimmed between turns', () => {
  const turn = fc.record({ arriving: fc.constantFrom(0, 1, 20, 100), trimmed: fc.constantFrom(0, 0, 0, 5, 500) });
  const missesNothing = (crowd, turns) => {
    const room = new Room('crowd');
    const members = Array.from({ length: crowd }, listener);
    for (const member of members) room.add(member);
    let sent = '';
    for (const { arriving, trimmed } of [{ arriving: 20, trimmed: 0 }, ...turns]) {
      const texts = Array.from({ length: arriving }, (_, index) => String((sent.length + index) % 7));
      room.receive(texts.map((text, index) => message(text, sent.length + index)));
      sent += texts.join('');
      room.flush();
      for (let count = 0; count < trimmed && room.bytes > 0; count++) room.forget(1);
    }
    while (!room.flush());
    expect(new Set(members.map(({ writes }) => writes.join('')))).toEqual(new Set([sent]));
  };
  const turns = fc.array(turn, { maxLength: 12, size: 'max' });
  fc.assert(fc.property(fc.constantFrom(1, 250, 1200), turns, missesNothing), { seed: 1, numRuns: 30 });
  missesNothing(1200, Array(30).fill({ arriving: 60, trimmed: 0 }));
});
