import { once, setMaxListeners } from 'node:events';
import { checked, rules, type ChatHandlers } from '@handfast/shop';
import { unary } from 'handfast';
import { z } from 'zod';
import { follow, type Rooms } from './rooms.ts';

const post = z.object({
  postId: z.uuid(),
  room: rules.roomName,
  user: rules.userName,
  texts: z.array(rules.messageText).min(1).max(rules.MESSAGES_PER_POST),
});
const subscription = z.object({ room: rules.roomName, after: rules.messageId.or(z.literal('')) });

/** Subscriptions never finish by themselves, so `stopping` ends them, and the gateway resumes on another replica. */
export function chatHandlers(rooms: Rooms, stopping: AbortSignal): ChatHandlers {
  setMaxListeners(0, stopping);

  return {
    Post: unary(async (request) => {
      await rooms.append(checked(post, request));
      return {};
    }),

    // oxlint-disable-next-line typescript/no-misused-promises -- the mesh turns a rejection into the call's status
    async Subscribe(call) {
      const { room, after } = checked(subscription, call.request);
      const ended = new AbortController();
      const { signal } = ended;
      const end = () => ended.abort();
      call.once('cancelled', end);
      stopping.addEventListener('abort', end);
      if (stopping.aborted) end();

      try {
        for await (const messages of follow(rooms, room, after, signal)) {
          if (!call.write({ messages })) await once(call, 'drain', { signal }).catch(end);
        }
        call.end();
      } finally {
        stopping.removeEventListener('abort', end);
      }
    },
  };
}
