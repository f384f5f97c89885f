// oxlint-disable-next-line typescript/triple-slash-reference -- every project that compiles this file needs it
/// <reference path="./undici-client.d.ts" />
import { Timer } from '@handfast/base';
import type { Client } from 'undici';
import type { Connection } from '../../connection/connection.ts';
import type { Limits } from '../../member/limits.ts';
import type { LinkKind } from '../pool.ts';
import { Http1Link } from './http1-link.ts';

/** Node reports a write some time after it has left, so a smaller one that seems unsent is most likely not. */
const UNSENT_BYTES = 1024 * 1024;

/** undici is loaded when it may be needed, and only its client: a service that speaks just gRPC does not pay for it. */
export async function httpsLinks(limits: Limits): Promise<LinkKind<HttpsLink>> {
  const { default: UndiciClient } = await import('undici/lib/dispatcher/client.js');
  return {
    isShared: false,
    open: (connection, label) => new HttpsLink(connection, label, UndiciClient, limits),
  };
}

/** One HTTP/1.1 connection, with an undici client that can use this socket and no other. */
export class HttpsLink extends Http1Link {
  readonly client: Client;

  constructor(connection: Connection, label: string, UndiciClient: typeof Client, limits: Limits) {
    super(connection, label, limits);
    const { socket } = connection;

    // Until its first request, nobody reads the socket. All that can come on it is the server's goodbye.
    const onEarlyWord = () =>
      (socket.readableLength > 0 || socket.read(0) !== null || socket.readableEnded) && this.spend();
    socket.on('readable', onEarlyWord);
    let isHandedOver = false;
    // The socket is TLS already. With an https origin, undici would reconnect whenever the Host header changed.
    this.client = new UndiciClient(`http://${connection.address}`, {
      maxHeaderSize: limits.headerBytes,
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: limits.idleMs,
      connect: (_options, callback) => {
        socket.off('readable', onEarlyWord);
        if (isHandedOver || socket.destroyed)
          return queueMicrotask(() => callback(new Error('closed before the request was sent'), null));
        isHandedOver = true;
        queueMicrotask(() => callback(null, socket));
      },
    });
  }

  get hasUnsent(): boolean {
    const { socket } = this.connection;
    return !socket.destroyed && socket.writableLength >= UNSENT_BYTES;
  }

  /** Releases it after an exchange. A request that was answered early gets `callMs` more in which to be sent. */
  finish(isReusable: boolean): void {
    const { socket } = this.connection;
    this.isInBody = false;
    if (!isReusable) this.spend();
    // undici is still inside its parser, and has to finish with this request before it is given the next.
    if (!isReusable || !this.hasUnsent) return queueMicrotask(() => this.release());
    const timer = new Timer(this.limits.callMs, () => socket.destroy()).unref();
    const release = () => {
      timer.clear();
      socket.off('drain', release).off('close', release);
      this.release();
    };
    socket.on('drain', release).on('close', release);
  }
}
