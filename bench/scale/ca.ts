// The process that does what the `certs` commands do. Each answer has the time, and a count that shows the work done.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { certificateStatus, initCertificates, revokeService, rotateCertificates, type Site } from '@handfast/certs';
import { withCa } from '@handfast/certs/locked-ca';
import { loadTopology } from '@handfast/topology';
import { answer } from '../harness/answer.ts';
import { timed } from './cost.ts';

const SERIALS_PER_SERVICE = 10;
const DAY = 86_400_000;

const siteOf = (config: string): Site => ({ topology: loadTopology(config), certs: join(dirname(config), 'certs') });

await answer({
  peakResident: () => process.resourceUsage().maxRSS * 1024,
  parse: (config: string) => timed(() => loadTopology(config).services.size),
  init: (config: string) => timed(async () => (await initCertificates(siteOf(config))).issued.length),
  rotate: (config: string) => timed(async () => (await rotateCertificates(siteOf(config), [])).issued.length),
  revoke: ({ config, service }: { config: string; service: string }) =>
    timed(() => revokeService(siteOf(config), service)),
  status: (config: string) =>
    timed(async () => {
      const { certificates } = await certificateStatus(siteOf(config));
      return certificates.filter(({ state }) => state === 'ok').length;
    }),

  /** Gives the CA the records of a long past: services that were revoked, and have left the mesh. */
  addPast: ({ config, serials }: { config: string; serials: number }) =>
    withCa(siteOf(config), (ca) => {
      const { state, certs, now } = ca;
      const root = state.root.certificate.fingerprint;
      mkdirSync(join(certs, '.revoked'));
      for (let count = 0; count < serials; count++) {
        const service = `gone-${Math.floor(count / SERIALS_PER_SERVICE)}`;
        const serial = `4${randomBytes(16).toString('hex').slice(1).toUpperCase()}`;
        state.issued.push({ service, serial, root, notAfter: now + DAY });
        state.revoked.push({ serial, root, revokedAt: now });
        if (count % SERIALS_PER_SERVICE > 0) continue;
        state.banned.push(service);
        writeFileSync(join(certs, '.revoked', service), '');
      }
      ca.save();
    }),
});
