import { join } from 'node:path';
import { shownPath } from '@handfast/base';
import { initCertificates, issueCertificates, revokeService, type Site } from '@handfast/certs';
import type { Command } from 'commander';
import { ttlArgument } from '../arguments.ts';
import { printReport } from '../issued-report.ts';
import { note, print } from '../terminal.ts';
import {
  certManagerOption,
  initInCluster,
  issueInCluster,
  revokeInCluster,
  usesCertManager,
} from './certs-cert-manager.ts';
import { changeIdentities, withContextOptions } from './k8s-context.ts';

export function issueCommands(certs: Command): void {
  const init = certs
    .command('init')
    .description('create the CA if there is none, and issue what is missing, expired or due; safe to repeat')
    .action((_options: object, command: Command) =>
      usesCertManager(command) ? initInCluster(command) : changeIdentities(command, [], initAndReport),
    );

  const issue = certs
    .command('issue')
    .description('give services new keys and certificates, and admit them again if they were revoked')
    .argument('<service...>')
    .option('--ttl <duration>', 'their life (default: certificates.ttl in mesh.yaml)', ttlArgument)
    .action(async (names: string[], { ttl }: { ttl?: number }, command: Command) => {
      if (usesCertManager(command)) return issueInCluster(command, names);
      await changeIdentities(command, names, async (site) => printReport(await issueCertificates(site, names, ttl)));
    });

  const revoke = certs
    .command('revoke')
    .description("revoke all of a service's live certificates, until `certs issue` admits it again")
    .argument('<service>')
    .action(async (name: string, _options: object, command: Command) => {
      if (usesCertManager(command)) return revokeInCluster(command, name);
      await changeIdentities(command, [], async (site, isInCluster) => {
        const count = await revokeService(site, name);
        print(`✓ ${name} is revoked: ${count} more certificate${count === 1 ? ' is' : 's are'} listed in every ca.crl`);
        note(`To admit it again, run: handfast certs issue ${name}${isInCluster ? ', with the same --context' : ''}`);
      });
    });

  for (const command of [init, issue, revoke]) withContextOptions(command).addOption(certManagerOption());
}

export async function initAndReport(site: Site): Promise<void> {
  const report = await initCertificates(site);
  if (report.createdCa) print(`✓ ${shownPath(join(site.certs, '.ca'))}: a new development CA, which git ignores`);
  printReport(report);
  if (report.issued.length === 0) print(`✓ Nothing in ${shownPath(site.certs)} needs issuing`);
}
