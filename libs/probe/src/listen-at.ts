import { once } from 'node:events';
import type { Server } from 'node:net';
import { codeOf, HandfastError, messageOf, printable } from '@handfast/base';
import { type Address, describeAddress } from '@handfast/topology';

/** Listens where the user said, and returns where that is: port 0 takes a free one. */
export async function listenAt(server: Server, address: Address): Promise<Address> {
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    const problem = `Cannot listen on ${describeAddress(address)}: ${printable(messageOf(error))}`;
    if (codeOf(error) === 'EADDRINUSE') throw new HandfastError('PORT_IN_USE', problem, 'Choose another port.');
    throw new HandfastError('LISTEN_FAILED', problem, 'Use an address of this machine, and a port above 1023.');
  }
  // Running out of descriptors fails one accept, and must not end the process.
  server.on('error', () => {});
  const bound = server.address();
  return { host: address.host, port: typeof bound === 'object' && bound ? bound.port : address.port };
}
