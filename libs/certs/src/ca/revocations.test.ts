import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { identityOf, leafOf, newSite } from '@handfast/mesh-fixtures/site';
import { expect, test } from '@jest/globals';
import { initCertificates, revokeService } from '../index.ts';
import { readState } from './ca-state.ts';
import { DAY } from './lifetime.ts';
import { withCa } from './locked-ca.ts';

test('10,000 certificates of 1,000 banned services all reach a service, each once, and no other does', async () => {
  const site = newSite();
  await initCertificates(site);
  const serials = Array.from({ length: 10_000 }, (_, index) => (0x40000000 + index).toString(16).toUpperCase());
  await withCa(site, ({ state, now, save }) => {
    const root = state.root.certificate.fingerprint;
    for (const [index, serial] of serials.entries())
      state.issued.push({ service: `gone-${index % 1000}`, serial, root, notAfter: now + DAY });
    save();
  });
  mkdirSync(join(site.certs, '.revoked'));
  for (let index = 0; index < 1000; index++) writeFileSync(join(site.certs, '.revoked', `gone-${index}`), '');

  expect(await revokeService(site, 'web')).toBe(1);
  const { revocations } = await identityOf(site, 'api');
  expect([...revocations[0].serials.keys()]).toEqual([...serials, leafOf(site, 'web').serial]);
  expect(readState(site.certs)).toMatchObject({ banned: { length: 1001 }, revoked: { length: 10_001 } });
});
