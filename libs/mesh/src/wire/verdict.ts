// Under TLS 1.3 a client finishes its handshake before the server has judged it, and a refusal then looks like a
// dropped connection. So two Handfast peers agree, by ALPN, that the server first sends one line: OK, or a code.
import type { TLSSocket } from 'node:tls';
import type { Protocol } from '../telemetry/refusals.ts';

const PREFIX = 'handfast.1/';
const MAX_LINE = 64;
export const ACCEPTED = 'OK';

/** In order of preference. Other software picks the standard name, and sees no verdict. */
export const ALPN: Record<Protocol, string[]> = {
  grpc: [`${PREFIX}h2`, 'h2'],
  https: [`${PREFIX}http/1.1`, 'http/1.1'],
  tcp: [`${PREFIX}tcp`],
};

export function expectsVerdict({ alpnProtocol }: TLSSocket): boolean {
  return typeof alpnProtocol === 'string' && alpnProtocol.startsWith(PREFIX);
}

export const verdictLine = (code: string): string => `${code}\n`;

/** Takes the line off the socket and leaves what follows it. The callback is not called if the socket closes first. */
export function readVerdict(socket: TLSSocket, done: (code: string) => void): void {
  let line = '';
  function read(): void {
    for (let byte: unknown; Buffer.isBuffer((byte = socket.read(1)));) {
      const character = byte.toString('latin1');
      if (character !== '\n' && line.length < MAX_LINE) {
        line += character;
        continue;
      }
      socket.off('readable', read);
      return done(/^[A-Z_]+$/.test(line) ? line : 'CLIENT_CERT_REJECTED');
    }
  }
  socket.on('readable', read);
}
