import { expect, test } from '@jest/globals';
import { Replica } from './replica.ts';

const [ROOT, OLD_ROOT] = [{ fingerprint: 'new' }, { fingerprint: 'old' }];

function withStale(staleLinks, { endsAt = 3_600_000, own = ROOT, peer = ROOT } = {}) {
  const replica = new Replica({});
  const connection = { own: { roots: [own] }, peer: { roots: [peer] } };
  replica.links = Array.from({ length: staleLinks }, () => ({ isStale: true, endsAt, connection }));
  return replica;
}

test.each([
  [1, 1],
  [64, 1],
  [256, 4],
])('after a new leaf, %i links are replaced %i at a time', (links, dials) => {
  const replica = withStale(links);
  expect(replica.dialsDue(ROOT, 0)).toBe(dials);
  replica.dials = dials;
  expect(replica.dialsDue(ROOT, 0)).toBe(0);
});

test.each([
  ['end within a minute', { endsAt: 60_000 }],
  ['stand on our old root', { own: OLD_ROOT }],
  ['lead to a peer on another root', { peer: OLD_ROOT }],
])('links that %s are replaced faster', (_what, state) => {
  const replica = withStale(64, state);
  expect(replica.dialsDue(ROOT, 0)).toBe(8);
  replica.failed(new Error('away'));
  expect(replica.dialsDue(ROOT, 0)).toBe(1);
});

test('all links are replaced after one new leaf, and hardly any if another follows at once', () => {
  const replica = withStale(64);
  for (const link of replica.links) link.spend = () => replica.remove(link);
  function replaceDue() {
    let replaced = 0;
    for (; replica.dialsDue(ROOT, 0) > 0; replaced++) {
      const fresh = Object.assign(withStale(1).links[0], { isStale: false, spend: () => replica.remove(fresh) });
      replica.links.push(fresh);
      replica.replaceStaleWith(fresh);
    }
    for (const link of replica.links) link.isStale = true;
    return replaced;
  }
  expect(replaceDue()).toBe(64);
  expect(replaceDue()).toBeLessThan(4);
  replica.links[0].endsAt = 60_000;
  expect(replica.dialsDue(ROOT, 0)).toBe(8);
});

test('a replica with no link is dialled at once, and once', () => {
  const replica = withStale(0);
  expect(replica.dialsDue(ROOT, 0)).toBe(1);
  replica.dials = 1;
  expect(replica.dialsDue(ROOT, 0)).toBe(0);
});
