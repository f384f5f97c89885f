import { constants } from 'node:crypto';
import { describeTime } from '@handfast/base';
import { validityOf } from '@handfast/identity';
import { describeAddress } from '@handfast/topology';
import { type Client, createClient, type Trust } from '../connection/client.ts';
import { Ending } from '../connection/ending.ts';
import { explainTcp, explainTls, notTls } from '../connection/explain.ts';
import { greet } from '../connection/greet.ts';
import { openTcp, shakeHands } from '../connection/handshake.ts';
import { type Dial, serverNameOf } from '../connection/link.ts';
import { startVisit } from '../connection/visit.ts';
import { type Finding, finding, isError } from '../finding.ts';

/** What one host showed, or why it showed nothing. */
export interface Sighting {
  readonly version?: string | undefined;
  readonly cipher?: string | undefined;
  readonly keyExchange?: string | undefined;
  /** The earliest end in the chain, if that was read. */
  readonly notAfter?: string | undefined;
  readonly fault?: Finding | undefined;
}

/** Reads the server's first reply, and no certificate. */
export async function glance(dial: Dial): Promise<Sighting> {
  const reply = await greet(dial, serverNameOf(dial.host));
  if (reply.kind === 'hello') return { version: reply.version, cipher: reply.cipher, keyExchange: reply.keyExchange };
  const label = describeAddress(dial);
  switch (reply.kind) {
    case 'silence':
      return { fault: (reply.wasConnected ? explainTls : explainTcp)(reply.ending, label) };
    case 'alert':
      return { fault: explainTls(Ending.ofAlert(reply.alert), label) };
    case 'foreign':
      return { fault: notTls(reply, label) };
    case 'malformed':
      return { fault: finding('HANDSHAKE_FAILED', 'server', `${label} sent no valid ServerHello`, 'See its log.') };
  }
}

/** Makes the function that shakes hands with a host and verifies its chain and name. */
export function verifier(trust: Trust): (dial: Dial) => Promise<Sighting> {
  const current = createClient(trust, undefined, 'TLSv1.2');
  let legacy: Client | undefined;
  return async (dial) => {
    const sighting = await verify(dial, current);
    if (sighting.fault?.code !== 'PROTOCOL_VERSION') return sighting;
    // OpenSSL speaks these versions only at its lowest security level, which newer ones must not be held to.
    legacy ??= createClient(trust, undefined, 'TLSv1', {
      maxVersion: 'TLSv1.1',
      ciphers: 'DEFAULT:@SECLEVEL=0',
      secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
    });
    const second = await verify(dial, legacy);
    return second.version ? second : sighting;
  };
}

async function verify(dial: Dial, client: Client): Promise<Sighting> {
  const { host, port } = dial;
  const visit = startVisit({ host, port, name: host, protocol: 'tls', alpn: [], isExplicit: false }, client, dial);
  try {
    const [unreached] = await openTcp(visit);
    const [fault] = unreached ? [unreached] : await shakeHands(visit);
    if (!visit.session) return { fault };
    const { version, cipher, keyExchange, chain, findings } = visit.session;
    const notAfter = chain.length > 0 ? describeTime(validityOf(chain).notAfter) : undefined;
    return { version, cipher, keyExchange, notAfter, fault: findings.find(isError) };
  } finally {
    visit.link.close();
  }
}
