import type { AsyncResource } from 'node:async_hooks';
import { type InterceptingListener, Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { HandfastError } from '@handfast/base';
import { decompress } from '../../wire/grpc/compression.ts';
import type { Frame } from '../../wire/grpc/frames.ts';
import { asInstanceOf, type MetadataClass } from '../../wire/grpc/other-copies.ts';
import { statusOfFault } from '../../wire/grpc/status.ts';

export interface InboxOwner {
  /** The async context in which the call was made. */
  readonly context: AsyncResource;
  /** Whether more should be read from the network. */
  setReading(isReading: boolean): void;
  /** The status is settled, and is about to be told. */
  onSettled(result: StatusObject): void;
}

/**
 * The answer to a call, as its caller hears it: headers, messages as they are asked for, and a status. Each is told in a
 * tick of its own, so a listener that throws or cancels is never inside the mesh's code.
 */
export class Inbox {
  /** The messages that have arrived and not been told. */
  readonly frames: Frame[] = [];
  readonly #owner: InboxOwner;
  readonly #isStream: boolean;
  readonly #limit: number;
  #listener: InterceptingListener | undefined;
  #Metadata: MetadataClass = Metadata;
  #encoding = 'identity';
  #isWanted = false;
  #isTelling = false;
  /** It waits here until the messages before it have been told. */
  #result: StatusObject | undefined;
  #isSettled = false;

  constructor(owner: InboxOwner, isStream: boolean, limit: number) {
    this.#owner = owner;
    this.#isStream = isStream;
    this.#limit = limit;
  }

  /** The listener is given Metadata of the class that it sent. */
  open(listener: InterceptingListener, sent: Metadata): void {
    this.#listener = listener;
    this.#Metadata = sent.constructor as MetadataClass;
    if (this.#isSettled && this.#result) this.#tellStatus(this.#result);
  }

  showHeaders(metadata: Metadata): void {
    this.#encoding = String(metadata.get('grpc-encoding')[0] ?? this.#encoding);
    metadata.remove('grpc-encoding');
    metadata.remove('grpc-accept-encoding');
    this.#isTelling = true;
    this.#soon(() => this.#tell(() => this.#listener?.onReceiveMetadata(asInstanceOf(this.#Metadata, metadata))));
  }

  want(): void {
    this.#isWanted = true;
    this.advance();
  }

  /** The server's last word. A failure does not wait for a reader that may never come, and loses no message. */
  end(result: StatusObject): void {
    this.#result ??= result;
    this.advance();
  }

  /** Our own last word, which drops whatever has not been told. */
  abort(result: StatusObject): void {
    if (this.#isSettled) return;
    [this.#isSettled, this.#result, this.frames.length] = [true, result, 0];
    this.#owner.onSettled(result);
    this.#tellStatus(result);
  }

  advance(): void {
    if (this.#isSettled) return;
    const isDue = this.#isWanted || !this.#isStream || (this.#result && this.#result.code !== status.OK);
    const next = isDue && !this.#isTelling ? this.frames.shift() : undefined;
    if (next) this.#tellMessage(next);
    if (!this.#result) this.#owner.setReading(this.frames.length === 0);
    else if (!this.#isTelling && this.frames.length === 0) this.abort(this.#result);
  }

  #tellMessage({ bytes, isCompressed }: Frame): void {
    [this.#isTelling, this.#isWanted] = [true, false];
    const tell = (message: Buffer | HandfastError) =>
      message instanceof HandfastError
        ? this.abort(statusOfFault(message))
        : this.#tell(() => this.#listener?.onReceiveMessage(message));
    this.#soon(() => {
      if (isCompressed) void decompress(bytes, this.#encoding, this.#limit).then(tell);
      // As in grpc-js, a reader that awaits each message gets its turn before the next.
      else if (this.#isStream) void Promise.resolve(bytes).then(tell);
      else tell(bytes);
    });
  }

  #tell(event: () => void): void {
    try {
      if (!this.#isSettled) event();
    } finally {
      this.#isTelling = false;
      this.advance();
    }
  }

  #tellStatus({ code, details, metadata }: StatusObject): void {
    const listener = this.#listener;
    if (listener)
      this.#soon(() => listener.onReceiveStatus({ code, details, metadata: asInstanceOf(this.#Metadata, metadata) }));
  }

  #soon(tell: () => unknown): void {
    this.#owner.context.runInAsyncScope(nextTick, undefined, tell);
  }
}

const nextTick = (work: () => unknown) => process.nextTick(work);
