import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { MAX_REPLY_BYTES, readReply } from './server-reply.ts';

const SEEDED = { seed: 20_261, numRuns: 1000 };
const record = (type, body) => Buffer.from([type, 3, 3, body.length >> 8, body.length & 0xff, ...body]);
const body = [3, 3, ...Array(32).fill(7), 0, 0x13, 1, 0, 0, 12, 0, 43, 0, 2, 3, 4, 0, 51, 0, 2, 0x11, 0xec];
const message = [2, 0, 0, body.length, ...body];
const whole = record(22, message);
const HELLO = { kind: 'hello', version: 'TLS 1.3', cipher: 'TLS_AES_128_GCM_SHA256', keyExchange: 'X25519MLKEM768' };

test('a hello is read however it is split into records, after a warning, and not before its last byte', () => {
  fc.assert(
    fc.property(fc.uniqueArray(fc.integer({ min: 1, max: message.length - 1 })), fc.nat(), (cuts, stop) => {
      const edges = [0, ...cuts.toSorted((one, other) => one - other), message.length];
      const records = edges.slice(1).map((end, index) => record(22, message.slice(edges[index], end)));
      const bytes = Buffer.concat([record(21, [1, 112]), ...records]);
      expect(readReply(bytes)).toEqual(HELLO);
      expect(readReply(bytes.subarray(0, stop % bytes.length))).toBeUndefined();
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

test('no reply throws, or leaves the reader waiting once the limit has arrived', () => {
  const damaged = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 4 }).map((changes) => {
    const bytes = Buffer.from(whole);
    for (const [at, value] of changes) bytes[at] = value;
    return bytes;
  });
  const framed = fc
    .tuple(fc.constantFrom(21, 22), fc.uint8Array({ maxLength: 80, size: 'max' }))
    .map(([type, bytes]) => record(type, bytes));
  const hello = fc
    .uint8Array({ maxLength: 90, size: 'max' })
    .map((bytes) => record(22, [2, 0, 0, bytes.length, ...bytes]));
  const reply = fc.array(fc.oneof(damaged, framed, hello, fc.uint8Array({ minLength: 1 })), {
    minLength: 1,
    maxLength: 3,
  });
  fc.assert(
    fc.property(reply, fc.nat(), (parts, stop) => {
      const bytes = Buffer.concat(parts);
      readReply(bytes.subarray(0, stop % bytes.length));
      const decided = readReply(Buffer.alloc(MAX_REPLY_BYTES, bytes));
      return decided !== undefined && !/\p{Cc}/u.test(decided.banner ?? '');
    }),
    SEEDED,
  );
});

test.each([
  [record(21, [2, 70]), { kind: 'alert', alert: 'protocol_version' }],
  [Buffer.from('HTTP/1.1 400 Bad Request\r\n'), { kind: 'foreign', banner: 'HTTP/1.1 400 Bad Request' }],
  [record(22, [2, 0xff, 0xff, 0xff]), { kind: 'malformed' }],
  [record(22, [2, 0, 0, 38, 3, 1, ...Array(32).fill(7), 0, 0, 0x2f, 0]), { version: 'TLS 1.0' }],
])('reply %# is %j', (bytes, expected) => expect(readReply(bytes)).toMatchObject(expected));
