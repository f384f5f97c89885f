import { Chat, definitions, runService } from '@handfast/shop';
import { connectRedis } from '@handfast/shop/redis';
import { chatHandlers } from './handlers.ts';
import { MemoryRooms } from './memory-rooms.ts';
import { redisRooms } from './redis-rooms.ts';

await runService('chat', async (mesh, { REDIS_URL }) => {
  const rooms = REDIS_URL ? await redisRooms(() => connectRedis(REDIS_URL, mesh.log)) : new MemoryRooms();
  const stop = new AbortController();

  await mesh.serveGrpc(Chat.service, chatHandlers(rooms, stop.signal), definitions);
  return { drain: () => stop.abort(), close: () => rooms.close() };
});
