// A long line, of any width and with no loss. TCP ends at each side of it, so only a protocol's own window feels the delay.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { answer } from '../harness/answer.ts';

const OPTIONS = { noDelay: true, allowHalfOpen: true };

await answer({
  async relay({ port, to, oneWayMs }: { port: number; to: number; oneWayMs: number }) {
    const server = createServer(OPTIONS, (near) => {
      const far = connect({ ...OPTIONS, host: '127.0.0.1', port: to });
      delay(near, far, oneWayMs);
      delay(far, near, oneWayMs);
    });
    await once(server.listen(port, '127.0.0.1'), 'listening');
  },
});

/** Timers of one length fire in the order in which they were set. */
function delay(from: Socket, to: Socket, ms: number): void {
  from.on('data', (chunk) => setTimeout(() => to.write(chunk), ms));
  from.on('end', () => setTimeout(() => to.end(), ms));
  from.on('error', () => setTimeout(() => to.destroy(), ms));
}
