import { post, testRooms } from '@handfast/shop-fixtures/rooms-suite';
import { expect, test } from '@jest/globals';
import { MemoryRooms } from './memory-rooms.ts';

const shared = new MemoryRooms();
testRooms(() => shared);

test('when memory is full, the room that has been quiet for longest is forgotten', async () => {
  const rooms = new MemoryRooms();
  const full = Array.from({ length: 500 }, () => 'x');
  for (let room = 0; room < 100; room++) await rooms.append(post(`r${room}`, ...full));
  await rooms.append(post('r0', 'still here'));
  await rooms.append(post('new', 'one more'));

  const held = await Promise.all(['r0', 'r1', 'r2', 'new'].map((room) => rooms.read(room, '')));
  expect(held.map(({ length }) => length)).toEqual([500, 0, 500, 1]);
});
