import { EventEmitter } from 'node:events';
import { rules, type ChatMessage, type Post } from '@handfast/shop';
import { REPEAT_WINDOW_MS, type Rooms } from './rooms.ts';

/** Over all rooms. Beyond it, the room that has been quiet for longest is forgotten. */
const MAX_MESSAGES = 50_000;

/** Rooms for a single replica. They end with the process. */
export class MemoryRooms implements Rooms {
  readonly hints = new EventEmitter().setMaxListeners(0);
  // A Map keeps the order of insertion, so in both of these the oldest entry comes first.
  readonly #rooms = new Map<string, ChatMessage[]>();
  readonly #posts = new Map<string, number>();
  #count = 0;
  #time = 0;
  #sequence = 0;

  async append({ postId, room, user, texts }: Post): Promise<void> {
    const now = Date.now();
    if (this.#isRepeat(postId, now)) return;

    const added = texts.map((text) => ({ id: this.#nextId(now), user, text, at: new Date(now).toISOString() }));
    const history = [...this.#forget(room), ...added].slice(-rules.HISTORY_LENGTH);
    this.#rooms.set(room, history);
    this.#count += history.length;
    for (const quietest of this.#rooms.keys()) {
      if (this.#count <= MAX_MESSAGES) break;
      this.#forget(quietest);
    }
    this.hints.emit(`#${room}`);
  }

  async read(room: string, after: string): Promise<ChatMessage[]> {
    const history = this.#rooms.get(room) ?? [];
    const position = rules.positionOf(after);
    return history.slice(history.findLastIndex(({ id }) => rules.positionOf(id) <= position) + 1);
  }

  close(): void {
    this.#rooms.clear();
  }

  #forget(room: string): ChatMessage[] {
    const history = this.#rooms.get(room) ?? [];
    this.#rooms.delete(room);
    this.#count -= history.length;
    return history;
  }

  #isRepeat(postId: string, now: number): boolean {
    for (const [id, at] of this.#posts) {
      if (now - at < REPEAT_WINDOW_MS) break;
      this.#posts.delete(id);
    }
    if (this.#posts.has(postId)) return true;
    this.#posts.set(postId, now);
    return false;
  }

  // IDs start with the time, as Redis's do, so they keep rising across a restart and clients' cursors stay good.
  #nextId(now: number): string {
    this.#sequence = now > this.#time ? 0 : this.#sequence + 1;
    this.#time = Math.max(now, this.#time);
    return `${this.#time}-${this.#sequence}`;
  }
}
