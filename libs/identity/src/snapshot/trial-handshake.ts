import { duplexPair } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { codeOf, HandfastError } from '@handfast/base';
import { verificationCode } from '../x509/verification-codes.ts';
import { type Identity, tlsOptions } from './identity.ts';

/**
 * Shakes hands with ourselves, in memory, before an identity goes into use. OpenSSL then judges what no check of ours
 * looks at: name constraints, path lengths, weak keys, unknown critical extensions.
 */
export async function trialHandshake(identity: Identity): Promise<HandfastError | undefined> {
  const [near, far] = duplexPair();
  const server = createServer({ ...tlsOptions(identity), requestCert: true, rejectUnauthorized: false });
  const { may } = identity.chain[0];
  const client = connect({
    socket: near,
    secureContext: identity.context,
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  });

  const reason = await new Promise<string | undefined>((resolve) => {
    const fail = (error: Error) => resolve(codeOf(error) || error.message);
    client.on('error', fail);
    server.on('tlsClientError', fail);
    server.on('secureConnection', (accepted: TLSSocket) => {
      accepted.on('error', fail);
      const refuser = [may.serve && client, may.call && accepted].find((end) => end && !end.authorized);
      resolve(refuser ? String(refuser.authorizationError) : undefined);
    });
    server.emit('connection', far);
  });
  client.destroy();
  far.destroy();

  if (reason === undefined) return undefined;
  const { certificate, renew } = identity.origin;
  return new HandfastError(
    verificationCode(reason),
    `${certificate} fails a trial TLS 1.3 handshake (${reason})`,
    renew,
  );
}
