import { expect, test } from '@jest/globals';
import { Room } from './room.ts';

function listener() {
  const writes = [];
  const write = (bytes) => writes.push([...String(bytes).matchAll(/"text":"(\w)"/g)].map(([, text]) => text).join(''));
  return { writes, open: true, checkToken: () => true, socket: { on() {}, write } };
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
