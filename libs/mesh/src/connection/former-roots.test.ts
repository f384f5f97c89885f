import { EventEmitter } from 'node:events';
import { directorySource, loadIdentity } from '@handfast/identity';
import { filesOf, HOUR, ID, makeCa, makeLeaf, scratch } from '@handfast/mesh-fixtures/pki';
import { afterEach, expect, jest, test } from '@jest/globals';
import { Ledger } from './ledger.ts';
import { credentialsOf } from './peer-gate.ts';

afterEach(() => void jest.useRealTimers());

test.each([
  { startsOn: 'newer', minutes: 59, isHandfast: false, retirements: 1 },
  { startsOn: 'newer', minutes: 61, isHandfast: false, retirements: 0 },
  { startsOn: 'older', minutes: 61, isHandfast: false, retirements: 1 },
  { startsOn: 'older', minutes: 1, isHandfast: true, retirements: 0 },
])(
  '$minutes min after a start on the $startsOn root, a peer on the older one (Handfast: $isHandfast) is retired $retirements times',
  async ({ startsOn, minutes, isHandfast, retirements }) => {
    const notAfter = Date.now() + 24 * HOUR;
    const roots = [makeCa({ notAfter }), makeCa({ notBefore: Date.now() - HOUR / 2, notAfter })];
    const [older, newer] = await Promise.all(
      roots.map(async (root) => {
        const source = directorySource(scratch(filesOf(makeLeaf(root, { notAfter }), ...roots)), 'api');
        return (await loadIdentity(source, { id: ID })).identity;
      }),
    );
    jest.useFakeTimers();
    const trust = { identity: { older, newer }[startsOn], topology: { deny: new Set() } };
    const ledger = new Ledger(trust, {});
    trust.identity = newer;
    ledger.review();
    jest.advanceTimersByTime(minutes * 60_000);

    const control = { retire: jest.fn(), cut: jest.fn() };
    const [peer, own] = [older, newer].map((identity) => credentialsOf(identity));
    ledger.add({ socket: new EventEmitter(), direction: 'inbound', peer, own, isHandfast }, control);
    jest.advanceTimersByTime(1999);
    expect(control.retire).not.toHaveBeenCalled();
    jest.advanceTimersByTime(60_000);
    expect(control.retire).toHaveBeenCalledTimes(retirements);
    expect(control.cut).not.toHaveBeenCalled();
  },
);
