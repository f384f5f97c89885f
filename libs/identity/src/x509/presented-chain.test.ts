import { makeCa, makeLeaf } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { followedOn } from '../index.ts';

const root = makeCa();
const own = [makeLeaf(root).certificate];
const newLeaf = () => makeLeaf(root).certificate.x509.raw;

function follow(raw, { authorized = true, roots = [root] } = {}) {
  const socket = { authorized, getPeerCertificate: () => ({ raw: Buffer.from(raw) }), getPeerX509Certificate() {} };
  return followedOn(socket, { roots: roots.map(({ certificate }) => certificate), intermediates: [] }, own, 'A peer');
}

test('a leaf is parsed once, until many others have come; strangers push none out', () => {
  const raw = newLeaf();
  const [leaf] = follow(raw).chain;
  const others = Array.from({ length: 64 }, newLeaf);
  for (const other of others) follow(other, { authorized: false });
  expect(follow(raw).chain[0]).toBe(leaf);
  for (const other of others) follow(other);
  expect(follow(raw).chain[0]).not.toBe(leaf);
});

test('a leaf that is remembered vouches for no other bytes, and under no other root', () => {
  const raw = newLeaf();
  expect(follow(raw).root).toBe(root.certificate);
  const altered = Buffer.from(raw);
  altered[altered.length - 1] ^= 1;
  expect(follow(altered).root).toBeUndefined();
  const namesake = makeCa({ name: /CN=(.*)/.exec(root.certificate.x509.subject)[1] });
  expect(follow(raw, { roots: [namesake] }).root).toBeUndefined();
});
