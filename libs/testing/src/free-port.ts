import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { HandfastError } from '@handfast/base';

// Below the range that systems give to outgoing connections, any of which could take a port before its service starts.
const [FIRST, COUNT] = [12_000, 10_000];
const MAX_TRIES = 200;

export interface Reservation {
  readonly port: number;
  release(this: void): void;
}

/**
 * A loopback port that is free, and that no other test mesh on this machine will choose until it is released. The
 * claim is a listener on a twin port, so it ends with the process however that ends.
 */
export async function reservePort(): Promise<Reservation> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = FIRST + randomInt(COUNT);
    const claim = await listenOn(port + COUNT);
    const probe = claim && (await listenOn(port));
    if (claim && probe) {
      await once(probe.close(), 'close');
      return { port, release: () => void claim.close() };
    }
    claim?.close();
  }
  throw new HandfastError(
    'PORT_IN_USE',
    `No free port was found from ${FIRST} to ${FIRST + COUNT}`,
    'Close the test meshes that are done.',
  );
}

async function listenOn(port: number) {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return server.unref();
  } catch {
    return undefined;
  }
}
