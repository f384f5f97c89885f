import { describeDuration, describeTime, printable } from '@handfast/base';
import { type CertificateStatus, certificateStatus } from '@handfast/certs';
import type { Command } from 'commander';
import { locationsOf, siteOf } from '../arguments.ts';
import { describeElsewhere } from '../findings.ts';
import { note, printJson, printTable } from '../terminal.ts';

export function statusCommand(certs: Command): void {
  certs
    .command('status')
    .description('show the life left in each certificate; exits 1 if one is expired, overdue, missing or invalid')
    .option('--json')
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const now = Date.now();
      const { ok, rotation, roots, certificates, elsewhere } = await certificateStatus(
        { ...locationsOf(command), ...siteOf(command) },
        now,
      );
      process.exitCode = ok ? 0 : 1;
      if (json) {
        const dated = ({ notAfter, ...rest }: CertificateStatus) =>
          notAfter === undefined
            ? rest
            : { ...rest, notAfter: describeTime(notAfter), secondsLeft: Math.floor((notAfter - now) / 1000) };
        return printJson({ ok, rotation, roots: roots.map(dated), certificates: certificates.map(dated), elsewhere });
      }

      const all = [...certificates, ...roots];
      printTable([['NAME', 'STATE', 'LIFE LEFT', 'UNTIL', 'ID'], ...all.map((each) => rowOf(each, now))]);
      if (elsewhere.length > 0) note(describeElsewhere(elsewhere));
      for (const { state, problem, fix } of all)
        if (problem) note(`${state === 'revoked' && roots.length > 0 ? '!' : '✗'} ${problem}\n  ${fix}`);
      if (rotation)
        note(
          `! A root rotation is at its "${rotation}" step. If it is not running, finish it: handfast certs rotate --root`,
        );
    });
}

function rowOf({ name, state, notAfter, id = '' }: CertificateStatus, now: number): string[] {
  if (notAfter === undefined) return [name, state, '', '', ''];
  return [
    name,
    state,
    notAfter > now ? describeDuration(notAfter - now) : 'none',
    describeTime(notAfter),
    printable(id),
  ];
}
