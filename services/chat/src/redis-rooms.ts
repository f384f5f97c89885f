import { EventEmitter } from 'node:events';
import { rules } from '@handfast/shop';
import { redisOutage, type Redis } from '@handfast/shop/redis';
import { REPEAT_WINDOW_MS, type Rooms } from './rooms.ts';

const PREFIX = 'chat:v1';
const CHANNEL = `${PREFIX}:posted`;
const KEEP_QUIET_ROOM_SECONDS = 7 * 24 * 3600;

// A script runs whole, so a post's messages stay together and are added once.
const APPEND = `
  local post, stream, room, user = KEYS[1], KEYS[2], ARGV[1], ARGV[2]
  if not redis.call('SET', post, 1, 'NX', 'PX', ${REPEAT_WINDOW_MS}) then return end
  for i = 3, #ARGV do
    redis.call('XADD', stream, 'MAXLEN', ${rules.HISTORY_LENGTH}, '*', 'user', user, 'text', ARGV[i])
  end
  redis.call('EXPIRE', stream, ${KEEP_QUIET_ROOM_SECONDS})
  redis.call('PUBLISH', '${CHANNEL}', room)`;

/** Rooms that all replicas share: a Redis Stream each. Two connections serve any number of rooms. */
export async function redisRooms(connect: () => Promise<Redis>): Promise<Rooms> {
  const redis = await connect();
  const listener = await connect();
  const hints = new EventEmitter().setMaxListeners(0);
  listener.on('message', (_, room: string) => hints.emit(`#${room}`));
  await listener.subscribe(CHANNEL).catch(redisOutage);

  return {
    hints,

    async append({ postId, room, user, texts }) {
      await redis
        .eval(APPEND, 2, `${PREFIX}:post:${postId}`, `${PREFIX}:room:${room}`, room, user, ...texts)
        .catch(redisOutage);
    },

    async read(room, after) {
      const entries = await redis.xrange(`${PREFIX}:room:${room}`, after ? `(${after}` : '-', '+').catch(redisOutage);
      return entries.map(([id, [, user = '', , text = '']]) => ({
        id,
        user,
        text,
        at: new Date(parseInt(id, 10)).toISOString(),
      }));
    },

    close() {
      redis.disconnect();
      listener.disconnect();
    },
  };
}
