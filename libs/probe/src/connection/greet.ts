import { connect } from 'node:net';
import { Timer } from '@handfast/base';
import { clientHello } from '../hello/client-hello.ts';
import { MAX_REPLY_BYTES, readReply, type Reply } from '../hello/server-reply.ts';
import { Ending } from './ending.ts';
import { type Dial, dialOptions } from './link.ts';

export interface Silence {
  readonly kind: 'silence';
  readonly ending: Ending;
  readonly wasConnected: boolean;
}

/** All sockets read into this, and each is done with it before the next read. */
const SHARED = Buffer.alloc(MAX_REPLY_BYTES);

/** Sends one ClientHello, reads the first reply, and hangs up. Nothing is verified. */
export function greet(dial: Dial, serverName: string | undefined): Promise<Reply | Silence> {
  return new Promise((resolve) => {
    let earlier: Buffer | undefined;
    let wasConnected = false;
    const finish = (result: Reply | Silence) => {
      timer.clear();
      socket.destroy();
      resolve(result);
    };
    const end = (ending: Ending) => finish({ kind: 'silence', ending, wasConnected });

    function onRead(length: number): boolean {
      const chunk = SHARED.subarray(0, length);
      const bytes = earlier ? Buffer.concat([earlier, chunk]) : chunk;
      const reply = readReply(bytes);
      if (reply) finish(reply);
      else earlier = Buffer.from(bytes);
      return !reply;
    }

    const timer = new Timer(dial.timeout, () => end(Ending.deadline(dial.timeout)));
    const socket = connect({ ...dialOptions(dial), onread: { buffer: SHARED, callback: onRead } });
    socket.on('connect', () => {
      wasConnected = true;
      socket.write(clientHello(serverName));
    });
    socket.on('error', (error) => end(Ending.of(error)));
    socket.on('end', () => end(Ending.CLOSE));
  });
}
