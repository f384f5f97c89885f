import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import { codeOf, withTimeout } from '@handfast/base';
import type { Answer } from '../state/state.ts';
import { CHALLENGE_PATH } from './http-port.ts';
import { ACME_TLS } from './tls-alpn.ts';

export interface Probed {
  kind: 'answered' | 'wrong' | 'redirected' | 'silent';
  /** Completes "The address …". It never quotes what a stranger sent. */
  detail: string;
}

const PROBE_TIMEOUT = 3000;
const MAX_BODY = 1024;
const ANSWERED: Probed = { kind: 'answered', detail: 'answers' };

/** Asks one address for a challenge's answer as a CA would, on a new connection. With tls-alpn-01, any of `known` will do. */
export async function probe(
  answer: Answer,
  known: Answer[],
  target: { host: string; port: number },
  stop: AbortSignal,
): Promise<Probed> {
  const sockets: Socket[] = [];
  async function open(port: number): Promise<Socket> {
    const socket = connect({ ...target, port }).on('error', () => {});
    sockets.push(socket);
    await once(socket, 'connect');
    return socket;
  }
  try {
    return await withTimeout(PROBE_TIMEOUT, stop, async () => {
      const socket = await open(target.port);
      return answer.type === 'http-01' ? fetchToken(socket, answer, open) : shakeHands(socket, answer, known);
    });
  } catch (error) {
    stop.throwIfAborted();
    const code = codeOf(error);
    // A balancer with nobody behind it resets the connection, while these come from a server that speaks.
    if (/^(HPE_|ERR_SSL_)/.test(code)) return { kind: 'wrong', detail: `does not answer the challenge (${code})` };
    return { kind: 'silent', detail: `gives no answer (${code || 'timed out'})` };
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

/** With `open`, it follows the one redirect that needs no other address: to the same name and path, over HTTPS. */
async function fetchToken(
  socket: Socket,
  answer: Answer & { type: 'http-01' },
  open?: (port: number) => Promise<Socket>,
): Promise<Probed> {
  const path = CHALLENGE_PATH + answer.token;
  const headers = { host: answer.domain, 'user-agent': 'handfast self-check' };
  const request = get({ createConnection: () => socket, path, headers }).on('error', () => {});
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const status = response.on('error', () => {}).statusCode;
  const { location = '' } = response.headers;
  if (status !== 200 && location.includes(answer.token)) {
    const { protocol, hostname, port, pathname } = URL.parse(location) ?? {};
    if (open && protocol === 'https:' && hostname === answer.domain && pathname === path) {
      return fetchToken(await secured(await open(Number(port || 443)), answer.domain), answer);
    }
    // A CA would follow this, perhaps back to us.
    return { kind: 'redirected', detail: 'redirects the challenge' };
  }
  if (status !== 200) return { kind: 'wrong', detail: `answers the challenge with HTTP ${status}` };
  let body = '';
  for await (const chunk of response) if ((body += String(chunk)).length > MAX_BODY) break;
  return body.trimEnd() === answer.keyAuthorization
    ? ANSWERED
    : { kind: 'wrong', detail: 'answers the challenge with something else' };
}

async function shakeHands(socket: Socket, answer: Answer, known: Answer[]): Promise<Probed> {
  const secure = await secured(socket, answer.domain, [ACME_TLS]);
  const shown = secure.alpnProtocol === ACME_TLS && secure.getPeerCertificate().fingerprint256;
  secure.destroy();
  const isShown = (ours: Answer) =>
    ours.type === 'tls-alpn-01' &&
    ours.domain === answer.domain &&
    new X509Certificate(ours.cert).fingerprint256 === shown;
  return [answer, ...known].some(isShown)
    ? ANSWERED
    : { kind: 'wrong', detail: 'answers the challenge with another certificate' };
}

/** Like a CA, this trusts no certificate and needs none: what counts is the answer, and nothing secret is sent. */
async function secured(socket: Socket, servername: string, ALPNProtocols?: string[]): Promise<TLSSocket> {
  const secure = connectTls({ socket, servername, ALPNProtocols, rejectUnauthorized: false }).on('error', () => {});
  await once(secure, 'secureConnect');
  return secure;
}
