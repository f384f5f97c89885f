import type { EventEmitter } from 'node:events';
import type { ChatMessage, Post } from '@handfast/shop';

/** How long the ID of a post is remembered, so that a retry of it adds nothing. */
export const REPEAT_WINDOW_MS = 60_000;
const POLL_MS = 2000;

export interface Rooms {
  append(post: Post): Promise<void>;
  /** The messages after the ID `after` that are still in the room's history, oldest first. */
  read(room: string, after: string): Promise<ChatMessage[]>;
  /** Emits `#room` when there may be something new. It is only a hint, and may get lost. */
  readonly hints: EventEmitter;
  close(): void;
}

/**
 * Yields what a room holds, even if that is nothing, and then whatever is added. History and news are the same read
 * from a moving cursor, so nothing can fall between them, and a slow consumer makes no queue grow.
 */
export async function* follow(
  rooms: Rooms,
  room: string,
  after: string,
  signal: AbortSignal,
): AsyncGenerator<ChatMessage[]> {
  let wake = () => {};
  const hint = () => wake();
  const poll = setInterval(hint, POLL_MS);
  rooms.hints.on(`#${room}`, hint);
  signal.addEventListener('abort', hint);
  try {
    for (let first = true; !signal.aborted; first = false) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      const messages = await rooms.read(room, after);
      after = messages.at(-1)?.id ?? after;
      if (first || messages.length > 0) yield messages;
      await woken;
    }
  } finally {
    clearInterval(poll);
    rooms.hints.off(`#${room}`, hint);
    signal.removeEventListener('abort', hint);
  }
}
