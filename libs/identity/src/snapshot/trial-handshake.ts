import { Duplex } from 'node:stream';
import { connect, createSecureContext, createServer, type SecureContext, type TLSSocket } from 'node:tls';
import { codeOf, HandfastError, messageOf } from '@handfast/base';
import { verificationCode } from '../x509/verification-codes.ts';
import { type Draft, type Identity, tlsOptions } from './identity.ts';
import { NO_PAUSE, type Pause } from './pace.ts';

/**
 * Hands a draft to OpenSSL and shakes hands with ourselves, in memory, before it goes into use. OpenSSL then judges what
 * no check of ours looks at: name constraints, path lengths, weak keys, unknown critical extensions.
 */
export async function putToTrial(draft: Draft, pause = NO_PAUSE): Promise<Identity | HandfastError> {
  const { certificate, renew } = draft.origin;
  let context: SecureContext;
  await pause();
  try {
    context = createSecureContext(tlsOptions(draft));
  } catch (error) {
    return new HandfastError('CERT_INVALID', `OpenSSL refuses ${certificate}: ${messageOf(error)}`, renew);
  }
  const identity = { ...draft, context };
  const reason = await refusalOf(identity, pause);
  if (reason === undefined) return identity;
  return new HandfastError(
    verificationCode(reason),
    `${certificate} fails a trial TLS 1.3 handshake (${reason})`,
    renew,
  );
}

async function refusalOf(identity: Identity, pause: Pause): Promise<string | undefined> {
  const [near, far] = wire(pause);
  const { may } = identity.chain[0];
  await pause();
  // Node's server takes no ready context, and without a server a socket does not say whether its client passed.
  const server = createServer({ ...tlsOptions(identity), requestCert: true, rejectUnauthorized: false });
  await pause();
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
  // Whoever hears of the new identity has work to do too.
  await pause();
  return reason;
}

/** Two ends that pause before they pass anything on, so that each flight of the handshake is a step of its own. */
function wire(pause: Pause): [Duplex, Duplex] {
  const endFacing = (other: () => Duplex) => {
    const pass = (chunk: Buffer | null, done: () => void) =>
      void pause().then(() => {
        other().push(chunk);
        done();
      });
    return new Duplex({
      read() {},
      write: (chunk: Buffer, _encoding, done) => pass(chunk, done),
      final: (done) => pass(null, done),
    });
  };
  const near: Duplex = endFacing(() => far);
  const far: Duplex = endFacing(() => near);
  return [near, far];
}
