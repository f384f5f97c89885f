import { keyPem, makeCa, makeCrl, pem } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { parseState, serialiseState } from './ca-state.ts';

// Users have files of this shape. It is spelt out here so that no change to the code can move it unnoticed.
test('a state of format version 1 opens whole', () => {
  const [root, otherRoot, publicRoot] = [makeCa(), makeCa(), makeCa()];
  const stored = (ca) => ({ certificate: pem(ca), key: keyPem(ca) });
  const { fingerprint } = root.certificate;
  const version1 = {
    version: 1,
    root: stored(root),
    otherRoot: stored(otherRoot),
    rotation: 'trust',
    retired: [pem(makeCa())],
    publicRoot: stored(publicRoot),
    issued: [{ service: 'api', serial: '4A31', root: fingerprint, notAfter: 1_800_000_000_000 }],
    revoked: [{ serial: '7A30', root: fingerprint, revokedAt: 1_700_000_000_000 }],
    banned: ['web'],
    crl: { number: '1700000000000', covers: 'digest', renewAt: 1_800_000_000_000, pem: makeCrl(root, []) },
  };
  expect(JSON.parse(serialiseState(parseState(JSON.stringify(version1), 'state.json')))).toEqual(version1);
});
