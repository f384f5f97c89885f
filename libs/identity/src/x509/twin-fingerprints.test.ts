import { generateKeyPairSync } from 'node:crypto';
import { createCertificate } from '@handfast/certs/x509';
import { makeLeaf } from '@handfast/mesh-fixtures/pki';
import { expect, test } from '@jest/globals';
import { certificateFrom, fingerprintsOf, isIssuedBy } from '../index.ts';
import { twinsOf } from './twin-fingerprints.ts';

test.each(['P-256', 'P-384', 'P-521'])(
  'under a %s CA, a certificate and its valid twin know each other',
  (namedCurve) => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve });
    const ca = createCertificate(
      { name: 'CA', notBefore: 0, notAfter: Date.now(), ca: { pathLength: 0 } },
      undefined,
      privateKey,
    );
    for (let round = 0; round < 8; round++) {
      const { certificate } = makeLeaf(ca);
      const valid = twinsOf(certificate.x509.raw)
        .map((der) => certificateFrom(der, ''))
        .filter((twin) => isIssuedBy(twin, ca.certificate));
      expect(valid).toHaveLength(1);
      expect(valid[0].fingerprint).not.toBe(certificate.fingerprint);
      expect(fingerprintsOf(valid[0])).toContain(certificate.fingerprint);
    }
  },
);
