import { randomFillSync } from 'node:crypto';
import { CIPHERS, EXTENSION, GROUPS, RECORD, SIGNATURES, VERSIONS } from './registry.ts';

const RANDOM_AT = 11;
const RANDOM_BYTES = 32;
const SERVER_NAME_BYTES = 9;

const words = (values: Iterable<number>) => Buffer.from([...values].flatMap((value) => [value >> 8, value & 0xff]));
const withLength = (width: 1 | 2, body: Buffer) => Buffer.concat([words([body.length]).subarray(2 - width), body]);
const extension = (type: number, body: Buffer) => Buffer.concat([words([type]), withLength(2, body)]);

/** Record and handshake headers, version, random, an empty session ID, suites, no compression. Lengths come later. */
const HEAD = Buffer.concat([
  Buffer.of(RECORD.handshake, 3, 1, 0, 0, 1, 0, 0, 0, 3, 3),
  Buffer.alloc(RANDOM_BYTES + 1),
  withLength(2, words(CIPHERS.keys())),
  Buffer.of(1, 0),
]);

const EXTENSIONS = Buffer.concat([
  extension(EXTENSION.extendedMasterSecret, Buffer.alloc(0)),
  extension(EXTENSION.renegotiation, Buffer.of(0)),
  extension(EXTENSION.groups, withLength(2, words(GROUPS.keys()))),
  extension(EXTENSION.pointFormats, Buffer.of(1, 0)),
  extension(EXTENSION.signatures, withLength(2, words(SIGNATURES))),
  extension(EXTENSION.versions, withLength(1, words(VERSIONS.keys()))),
  extension(EXTENSION.keyShare, withLength(2, Buffer.alloc(0))),
]);

/**
 * Offers TLS 1.0 to 1.3 and every group, but no key share (RFC 8446, section 4.2.8). A TLS 1.3 server then answers by
 * naming the group that it prefers, and neither end computes a key.
 */
export function clientHello(serverName = ''): Buffer {
  const extensionsBytes = EXTENSIONS.length + (serverName ? SERVER_NAME_BYTES + serverName.length : 0);
  const hello = Buffer.allocUnsafe(HEAD.length + 2 + extensionsBytes).fill(0);
  hello.set(HEAD);
  hello.writeUInt16BE(hello.length - 5, 3);
  hello.writeUInt16BE(hello.length - 9, 7);
  randomFillSync(hello, RANDOM_AT, RANDOM_BYTES);
  let at = hello.writeUInt16BE(extensionsBytes, HEAD.length);
  if (serverName) {
    at = hello.writeUInt16BE(EXTENSION.serverName, at);
    at = hello.writeUInt16BE(serverName.length + 5, at);
    at = hello.writeUInt16BE(serverName.length + 3, at);
    at = hello.writeUInt16BE(serverName.length, at + 1);
    at += hello.write(serverName, at, 'latin1');
  }
  hello.set(EXTENSIONS, at);
  return hello;
}
