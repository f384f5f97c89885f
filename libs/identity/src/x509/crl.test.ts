import { attempt, HandfastError } from '@handfast/base';
import { makeCa, makeCrl, makeLeaf } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { blocksIn, isRevoked, parseRevocationLists, signerOf } from '../index.ts';
import { withRevoked } from './revocations.ts';

const ca = makeCa();
const leaf = makeLeaf(ca);
const parse = (content) => parseRevocationLists(Buffer.from(content), 'ca.crl');

test('a list belongs to the CA whose key signed it, not to one with the same name', () => {
  const namesake = { ...ca, key: makeCa().key };
  expect(signerOf(parse(makeCrl(ca, [leaf]))[0], [makeCa().certificate, ca.certificate])).toBe(ca.certificate);
  expect(signerOf(parse(makeCrl(namesake, [leaf]))[0], [ca.certificate])).toBeUndefined();
  expect(signerOf(parse(makeCrl(leaf, [leaf]))[0], [leaf.certificate])).toBeUndefined();
});

test("one CA's list revokes nothing of another's", () => {
  const serials = new Set([leaf.certificate.serial]);
  expect(isRevoked(withRevoked([], ca.certificate, serials), leaf.certificate)).toBe(true);
  expect(isRevoked(withRevoked([], makeCa().certificate, serials), leaf.certificate)).toBe(false);
});

test('any serial numbers, dates and list number come back as they were written', () => {
  const seconds = fc.integer({ min: 0, max: 2 ** 32 }).map((count) => count * 1000);
  const hex = (value) =>
    value
      .toString(16)
      .toUpperCase()
      .replace(/^(.(..)*)$/, '0$1');
  fc.assert(
    fc.property(
      fc.uniqueArray(fc.bigInt(0n, 2n ** 159n)),
      seconds,
      fc.bigInt(0n, 2n ** 100n),
      (serials, time, number) => {
        const revoked = serials.map((serial) => ({ serial: hex(serial), revokedAt: time }));
        const [list] = parse(makeCrl(ca, [], { revoked, number, nextUpdate: time }));
        expect([[...list.revoked], list.number, list.nextUpdate]).toEqual([
          revoked.map(({ serial }) => [serial, time]),
          number,
          time,
        ]);
      },
    ),
    { seed: 20_262, numRuns: 100 },
  );
});

test('no changed byte gives a list that verifies and says something else', () => {
  const [{ der }] = blocksIn(Buffer.from(makeCrl(ca, [leaf])), '');
  fc.assert(
    fc.property(fc.nat(der.length - 1), fc.integer({ min: 1, max: 255 }), (at, flip) => {
      const changed = Buffer.from(der);
      changed[at] ^= flip;
      const lists = attempt(() => parse(changed));
      const believed = lists instanceof HandfastError ? [] : lists.filter((list) => signerOf(list, [ca.certificate]));
      for (const list of believed) expect([...list.revoked.keys()]).toEqual([leaf.certificate.serial]);
    }),
    { seed: 20_263, numRuns: 1000 },
  );
});

test('a list of 10,000 serial numbers loads', () => {
  const revoked = Array.from({ length: 10_000 }, (_, index) => ({
    serial: (2 ** 40 + index).toString(16),
    revokedAt: 0,
  }));
  expect(parse(makeCrl(ca, [], { revoked }))[0].revoked.size).toBe(10_000);
});
