import { printable } from '@handfast/base';
import { alertName, CIPHERS, EXTENSION, GROUPS, RECORD, VERSIONS } from './registry.ts';

export type Reply =
  | { readonly kind: 'hello'; readonly version: string; readonly cipher: string; readonly keyExchange?: string }
  | { readonly kind: 'alert'; readonly alert: string }
  /** Another protocol. `banner` is how its first line starts. */
  | { readonly kind: 'foreign'; readonly banner: string }
  | { readonly kind: 'malformed' };

/** A whole record, and room for warnings before it. */
export const MAX_REPLY_BYTES = 20 * 1024;

const MALFORMED: Reply = { kind: 'malformed' };
const CLIENT_HELLO = 1;
const SERVER_HELLO = 2;
const WARNING = 1;
const SSL_3 = 0x0300;
const SESSION_ID_AT = 34;
const MAX_BANNER = 60;

/** What a server's first bytes say, or undefined while more are needed. It decides within MAX_REPLY_BYTES. */
export function readReply(received: Buffer): Reply | undefined {
  const bytes = received.subarray(0, MAX_REPLY_BYTES);
  const fragments: Buffer[] = [];
  let [gathered, needed] = [0, 4];

  for (let at = 0; at < bytes.length;) {
    const type = bytes[at];
    if ((type !== RECORD.handshake && type !== RECORD.alert) || (bytes[at + 1] ?? 3) !== 3)
      return at === 0 ? { kind: 'foreign', banner: bannerOf(bytes) } : MALFORMED;
    if (at + 5 > bytes.length) break;
    const end = at + 5 + bytes.readUInt16BE(at + 3);
    const fragment = bytes.subarray(at + 5, end);
    if (end === at + 5) return MALFORMED;
    at = end;

    if (type === RECORD.alert) {
      const [level, alert] = fragment;
      // Some servers warn of a name that they do not know, and then carry on.
      if (alert !== undefined && (level !== WARNING || alert === 0)) return { kind: 'alert', alert: alertName(alert) };
      continue;
    }
    fragments.push(fragment);
    gathered += fragment.length;
    if (gathered < needed) continue;
    const message = fragments.length === 1 ? fragment : Buffer.concat(fragments);
    // A plain echo server sends our own hello back.
    if (message[0] === CLIENT_HELLO) return { kind: 'foreign', banner: '' };
    if (message[0] !== SERVER_HELLO) return MALFORMED;
    needed = 4 + message.readUIntBE(1, 3);
    if (needed > MAX_REPLY_BYTES) return MALFORMED;
    if (gathered >= needed) return helloIn(message.subarray(4, needed));
  }
  return bytes.length === MAX_REPLY_BYTES ? MALFORMED : undefined;
}

/** A HelloRetryRequest is laid out as a ServerHello, and its key share also starts with the group. */
function helloIn(body: Buffer): Reply {
  const cipherAt = SESSION_ID_AT + 1 + (body[SESSION_ID_AT] ?? 0);
  if (cipherAt + 3 > body.length) return MALFORMED;
  let version = body.readUInt16BE(0);
  let group: number | undefined;

  for (let at = cipherAt + 5; at < body.length;) {
    const end = at + 4 > body.length ? Infinity : at + 4 + body.readUInt16BE(at + 2);
    if (end > body.length) return MALFORMED;
    const type = body.readUInt16BE(at);
    const value = end >= at + 6 ? body.readUInt16BE(at + 4) : 0;
    if (type === EXTENSION.versions) version = value;
    if (type === EXTENSION.keyShare) group = value;
    at = end;
  }

  const name = version === SSL_3 ? 'SSL 3.0' : VERSIONS.get(version);
  const cipher = CIPHERS.get(body.readUInt16BE(cipherAt));
  if (!name || !cipher) return MALFORMED;
  return { kind: 'hello', version: name, cipher, keyExchange: group === undefined ? undefined : GROUPS.get(group) };
}

export function bannerOf(bytes: Buffer): string {
  const [line = ''] = bytes.toString('latin1', 0, MAX_BANNER).split(/[\r\n]/);
  return printable(line);
}
