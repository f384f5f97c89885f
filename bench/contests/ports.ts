import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { reservePort } from '@handfast/testing/free-port';

const WAIT_MS = 30_000;

export const freePort = async (): Promise<number> => (await reservePort()).port;

export async function untilOpen(port: number): Promise<void> {
  for (const deadline = Date.now() + WAIT_MS; ; await sleep(20)) {
    const socket = connect(port, '127.0.0.1');
    try {
      await once(socket, 'connect');
      return;
    } catch (error) {
      if (Date.now() > deadline) throw error;
    } finally {
      socket.destroy();
    }
  }
}
