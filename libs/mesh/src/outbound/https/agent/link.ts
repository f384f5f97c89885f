import type { HandfastError } from '@handfast/base';
import type { Connection } from '../../../connection/connection.ts';
import { socketFault } from '../../../connection/socket-fault.ts';
import type { Limits } from '../../../member/limits.ts';
import { tcpControl } from '../../../wire/tcp/control.ts';
import type { LinkKind } from '../../pool.ts';
import { Http1Link } from '../http1-link.ts';

export interface Reader {
  onData(chunk: Buffer): void;
  /** No more will come. There is no fault if the server has closed in good order. */
  onEnd(fault: HandfastError | undefined): void;
}

export const agentLinks = (limits: Limits): LinkKind<AgentLink> => ({
  isShared: false,
  open: (connection, label) => new AgentLink(connection, label, limits),
});

/** One HTTP/1.1 connection, whose bytes go to the request that has it. */
export class AgentLink extends Http1Link {
  reader: Reader | undefined;
  #upgraded: ReturnType<typeof tcpControl> | undefined;

  constructor(connection: Connection, label: string, limits: Limits) {
    super(connection, label, limits);
    connection.socket
      // Between requests, all that can come is the server's goodbye.
      .on('data', (chunk: Buffer) => (this.reader ? this.reader.onData(chunk) : this.spend()))
      .on('end', () => {
        this.spend();
        this.reader?.onEnd(undefined);
      })
      .on('error', (error) => (this.fault ??= socketFault(error, label)))
      .on('close', () => {
        if (this.fault || !connection.socket.readableEnded)
          this.reader?.onEnd(this.fault ?? socketFault(undefined, label));
      })
      .resume();
  }

  /** From now on it is a raw connection, which takes no room in the pool. */
  upgrade(): void {
    // The program's socket ends ours, once it has written all.
    this.connection.socket.allowHalfOpen = true;
    this.#upgraded = tcpControl({ limits: this.limits }, this.connection);
    this.spend();
  }

  finish(isReusable: boolean): void {
    this.reader = undefined;
    this.isInBody = false;
    if (isReusable) this.connection.socket.resume();
    else this.spend();
    this.release();
  }

  override tick(now: number): void {
    if (this.#upgraded) this.#upgraded.tick?.(now);
    else super.tick(now);
  }
}
