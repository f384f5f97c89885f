import { type HandfastError, runningTime } from '@handfast/base';
import { type Connection, endOf } from '../connection/connection.ts';

/** A pooled connection. Each protocol supplies the way to close it; the pool keeps the accounts. */
export abstract class Link {
  readonly connection: Connection;
  /** How to speak of the other end. */
  readonly label: string;
  readonly endsAt: number;
  calls = 0;
  lastUsedAt = runningTime();
  /** It is due to be replaced, and serves on until its replacement is connected. */
  isStale = false;
  /** It takes no new call. */
  isSpent = false;
  /** Set by the pool. */
  onChange = (): void => {};
  onStale = (): void => {};
  onMute = (): void => {};

  constructor(connection: Connection, label: string) {
    this.connection = connection;
    this.label = label;
    this.endsAt = endOf(connection);
    connection.socket.once('close', () => this.spend());
  }

  /** Ends the open calls with this reason, and closes. */
  abstract cut(reason: HandfastError): void;
  /** Called at least once a second. */
  abstract tick(now: number): void;
  /** Closes a link that has no calls. */
  protected abstract close(): void;

  /** Whether a link that calls share can take one more. */
  get hasRoom(): boolean {
    return true;
  }

  /** Asks for a sign of life, if the protocol has a way to. Returns whether it did. */
  ping(_onPong: () => void): boolean {
    return false;
  }

  /** Another connection to its replica may have died without a word. */
  doubt(_now: number): void {}

  take(): void {
    if (this.calls++ === 0) this.connection.socket.ref();
  }

  release(): void {
    if (--this.calls === 0) {
      this.lastUsedAt = runningTime();
      this.connection.socket.unref();
      if (this.isSpent) this.close();
    }
    this.onChange();
  }

  retire(): void {
    if (this.isStale) return;
    this.isStale = true;
    this.onStale();
  }

  /** Takes it out of use. It closes when its last call ends. */
  spend(): void {
    if (this.isSpent) return;
    this.isSpent = true;
    if (this.calls === 0) this.close();
    this.onChange();
  }
}
