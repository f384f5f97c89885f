import { join } from 'node:path';
import { initCertificates, issueCertificates, revokeService, type Site } from '@handfast/certs';
import { shownPath } from '@handfast/identity';
import type { Command } from 'commander';
import { siteOf, ttlArgument } from '../arguments.ts';
import { printReport } from '../issued-report.ts';
import { note, print } from '../terminal.ts';

export function issueCommands(certs: Command): void {
  certs
    .command('init')
    .description('create the CA if there is none, and issue what is missing, expired or due; safe to repeat')
    .action((_options: object, command: Command) => initAndReport(siteOf(command)));

  certs
    .command('issue')
    .description('give services new keys and certificates, and admit them again if they were revoked')
    .argument('<service...>')
    .option('--ttl <duration>', 'their life (default: certificates.ttl in mesh.yaml)', ttlArgument)
    .action(async (names: string[], { ttl }: { ttl?: number }, command: Command) => {
      printReport(await issueCertificates(siteOf(command), names, ttl));
    });

  certs
    .command('revoke')
    .description("revoke all of a service's live certificates, until `certs issue` admits it again")
    .argument('<service>')
    .action(async (name: string, _options: object, command: Command) => {
      const count = await revokeService(siteOf(command), name);
      print(`✓ ${name} is revoked: ${count} more certificate${count === 1 ? ' is' : 's are'} listed in every ca.crl`);
      note(`To admit it again, run: handfast certs issue ${name}`);
    });
}

export async function initAndReport(site: Site): Promise<void> {
  const report = await initCertificates(site);
  if (report.createdCa) print(`✓ ${shownPath(join(site.certs, '.ca'))}: a new development CA, which git ignores`);
  printReport(report);
  if (report.issued.length === 0) print(`✓ Nothing in ${shownPath(site.certs)} needs issuing`);
}
