import { randomUUID } from 'node:crypto';
import { reasonOf, type ChatClient, type ChatMessage } from '@handfast/shop';
import { withRequest, type Logger } from 'handfast';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

/**
 * Follows a room until the returned function is called. Streams end, in a deploy or when certificates change;
 * the next one starts after the last message of the one before, so `receive` sees each message once, in order.
 */
export function subscribe(
  chat: ChatClient,
  room: string,
  receive: (messages: ChatMessage[]) => void,
  log: Logger,
): () => void {
  let after = '';
  let failures = 0;
  let stopped = false;
  let cancel: () => void;

  function open(): void {
    const stream = chat.subscribe({ room, after });
    cancel = () => stream.cancel();

    stream.on('data', ({ messages }: { messages: ChatMessage[] }) => {
      failures = 0;
      after = messages.at(-1)?.id ?? after;
      receive(messages);
    });
    stream.on('error', (error) => {
      if (!stopped && failures === 1)
        log.warn({ room, reason: reasonOf(error) }, 'cannot follow the room; still trying');
    });
    stream.on('status', () => {
      // What the old stream still has in its buffer would come again on the new one.
      stream.removeAllListeners('data');
      if (stopped) return;
      const pause = Math.min(FIRST_PAUSE_MS * 2 ** failures++, LONGEST_PAUSE_MS);
      const timer = setTimeout(open, pause * (0.5 + Math.random() / 2));
      cancel = () => clearTimeout(timer);
    });
  }

  // The subscription serves the whole room, so it must not share the deadline of the request that happened to start it.
  withRequest({ id: randomUUID() }, open);
  return () => {
    stopped = true;
    cancel();
  };
}
