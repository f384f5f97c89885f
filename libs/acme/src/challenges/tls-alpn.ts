import { createHash } from 'node:crypto';
import { createSecureContext, type SecureContext, type TlsOptions, type TLSSocket } from 'node:tls';
import { encode, octets } from '@handfast/certs/asn1';
import { createCertificate, keyToPem } from '@handfast/certs/x509';
import type { Answer } from '../state/state.ts';
import type { StateView } from './state-view.ts';

export const ACME_TLS = 'acme-tls/1';
const ACME_IDENTIFIER = '1.3.6.1.5.5.7.1.31';
const DAY = 86_400_000;

/** Server options that choose the certificate in each handshake, so that a renewal touches no open connection. */
export function servingOptions(view: StateView): TlsOptions {
  return {
    SNICallback(this: TLSSocket | undefined, name, done) {
      if (this) view.visits.note(name, this);
      done(null, view.certificateFor(name, Date.now())?.context);
    },
  };
}

/**
 * The same, and answers tls-alpn-01 (RFC 8737). Under TLS 1.3 OpenSSL settles ALPN first, so the SNI callback knows a
 * validator and can wait for the store. Under TLS 1.2 ALPN comes last and cannot wait, so it uses what is already known.
 */
export function validatingOptions(view: StateView, protocols: readonly string[]): TlsOptions {
  const validators = new WeakSet<TLSSocket>();
  return {
    ALPNCallback(this: TLSSocket, { servername, protocols: offered }) {
      if (offered.length !== 1 || offered[0] !== ACME_TLS) return protocols.find((name) => offered.includes(name));
      if (!servername) return undefined;
      if (this.getProtocol() !== 'TLSv1.3') {
        const context = challengeContext(view.knownAnswers(), servername);
        if (!context) return undefined;
        this.setKeyCert(context);
      }
      validators.add(this);
      // The protocol is the handshake and nothing more.
      this.once('secure', () => this.destroySoon());
      return ACME_TLS;
    },
    SNICallback(this: TLSSocket, name, done) {
      if (!validators.has(this)) {
        view.visits.note(name, this);
        // With no certificate at all, a TLS 1.2 handshake would end before it came to ALPN.
        return done(
          null,
          view.certificateFor(name, Date.now())?.context ?? challengeContext(view.knownAnswers(), name),
        );
      }
      view
        .answers()
        .then((answers) => challengeContext(answers, name) ?? Promise.reject(new Error('No ACME challenge is pending')))
        .then((context) => done(null, context), done);
    },
  };
}

/** RFC 8737, section 3. acme-client's own version claims to be a CA, and may not sign a handshake. */
export function challengeCertificate(
  domain: string,
  keyAuthorization: string,
  now: number,
): { cert: string; key: string } {
  const digest = createHash('sha256').update(keyAuthorization).digest();
  const { key, certificate } = createCertificate({
    name: 'ACME challenge',
    hosts: [domain],
    notBefore: now - DAY,
    notAfter: now + 7 * DAY,
    extensions: [{ id: ACME_IDENTIFIER, critical: true, der: encode(octets(digest)) }],
  });
  return { cert: certificate.x509.toString(), key: keyToPem(key) };
}

function challengeContext(answers: Answer[], name: string): SecureContext | undefined {
  const answer = answers.find(({ type, domain }) => type === 'tls-alpn-01' && domain === name.toLowerCase());
  return answer?.type === 'tls-alpn-01' ? createSecureContext({ cert: answer.cert, key: answer.key }) : undefined;
}
