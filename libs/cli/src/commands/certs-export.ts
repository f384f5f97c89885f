import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { decodeText, describeTime, readSmallFile, shownPath } from '@handfast/base';
import { createPkcs12 } from '@handfast/certs';
import { directorySource, loadIdentity } from '@handfast/identity';
import { expectationOf, serviceNamed } from '@handfast/topology';
import type { Command } from 'commander';
import { siteOf } from '../arguments.ts';
import { writeSecretFiles } from '../secret-file.ts';
import { print } from '../terminal.ts';

interface ExportOptions {
  out?: string;
  passwordFile?: string;
  roots?: boolean;
  force?: boolean;
}

export function exportCommand(certs: Command): void {
  certs
    .command('export')
    .description("write a service's key and certificate as PKCS#12, for browsers and Java")
    .argument('<service>')
    .option('--out <file>', '(default: <service>.p12 in the folder of identities, which git ignores)')
    .option('--password-file <file>', 'holds the password (default: a new one, written to <out>.password)')
    .option('--roots', "add the mesh's roots, so that Java can use the file as its trust store; not for browsers")
    .option('--force', 'replace the file that --out names')
    .action(async (name: string, options: ExportOptions, command: Command) => {
      const site = siteOf(command);
      const expected = expectationOf(serviceNamed(site.topology, name));
      const { identity } = await loadIdentity(directorySource(join(site.certs, name), name), expected);
      const { passwordFile, out = join(site.certs, `${name}.p12`) } = options;
      const password = passwordFile
        ? decodeText(readSmallFile(passwordFile)).replace(/\n+$/, '')
        : randomBytes(18).toString('base64url');

      const content = {
        name,
        key: identity.key,
        chain: identity.chain,
        roots: options.roots ? identity.bundle.roots : [],
      };
      const files = {
        [out]: createPkcs12(content, password),
        ...(!passwordFile && { [`${out}.password`]: `${password}\n` }),
      };
      writeSecretFiles(files, options.force || options.out === undefined);
      print(`✓ ${shownPath(out)}: ${identity.id}, until ${describeTime(identity.notAfter)}`);
      if (!passwordFile) print(`✓ ${shownPath(`${out}.password`)}: its password`);
    });
}
