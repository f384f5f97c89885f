import { describeDuration, describeTime, printable } from '@handfast/base';
import { type CertificateStatus, certificateStatus, type MeshStatus, type Site } from '@handfast/certs';
import { hasCa } from '@handfast/certs/holdings';
import type { Command } from 'commander';
import { locationsOf, siteOf } from '../arguments.ts';
import { describeElsewhere, describeFinding, withDocs } from '../findings.ts';
import { lookAtCluster } from '../pods/cluster-watch.ts';
import { findingsIn, type PodFinding } from '../pods/pod-findings.ts';
import { podsAsJson, printPods } from '../pods/pod-table.ts';
import { note, print, printJson, printTable } from '../terminal.ts';

const NO_FOLDER: MeshStatus = { ok: true, rotation: undefined, roots: [], certificates: [], elsewhere: [] };

export function statusCommand(certs: Command): void {
  certs
    .command('status')
    .description('show the life left in each certificate; exits 1 if one is expired, overdue, missing or invalid')
    .option('--context <name>', 'show every pod in this kubectl context, and exit 1 if one has a fault')
    .option('--json')
    .action(async ({ json, context }: { json?: boolean; context?: string }, command: Command) => {
      const site = { ...locationsOf(command), ...siteOf(command) };
      if (context !== undefined) return showCluster(site, context, json);
      const now = Date.now();
      const status = await certificateStatus(site, now);
      process.exitCode = status.ok ? 0 : 1;
      return json ? printJson(asJson(status, now)) : printStatus(status, now);
    });
}

async function showCluster(site: Site, context: string, json: boolean | undefined): Promise<void> {
  const look = await lookAtCluster(context, site.topology);
  const now = Date.now();
  // The CA in this folder may be a developer's own, which has nothing to do with the cluster.
  const local = hasCa(site.certs) ? await certificateStatus(site, now) : undefined;
  const trusted = new Set(look.pods.flatMap(({ answer }) => answer?.roots ?? []));
  const folder = local?.roots.some(({ fingerprint = '' }) => trusted.has(fingerprint)) ? local : undefined;
  if (local && !folder) note('- The CA on this machine is left out, since no pod was seen to trust it.');

  // As on one machine, a revoked service is as its operator wants it.
  const findings = findingsIn(look, now, folder).map((each): PodFinding =>
    each.code === 'CERT_REVOKED' && isBarred(each.pod) ? { ...each, severity: 'warning' } : each,
  );
  function isBarred(name: string | undefined): boolean {
    const { service, answer } = look.pods.find((pod) => pod.name === name) ?? {};
    const isBanned = folder?.certificates.some((each) => each.name === service && each.state === 'revoked');
    return Boolean(isBanned || answer?.isBarred);
  }
  const ok = (folder?.ok ?? true) && findings.every(({ severity }) => severity !== 'error');
  process.exitCode = ok ? 0 : 1;
  if (json)
    return printJson(withDocs({ ...asJson(folder ?? NO_FOLDER, now), ok, pods: podsAsJson(look.pods, now), findings }));

  if (folder) {
    printStatus(folder, now, ` --context ${printable(context)}`);
    print('');
  }
  printPods(look.pods, findings, now);
  for (const each of findings) note(describeFinding(each, false));
}

function asJson({ roots, certificates, ...rest }: MeshStatus, now: number) {
  const dated = ({ notAfter, ...facts }: CertificateStatus) =>
    notAfter === undefined
      ? facts
      : { ...facts, notAfter: describeTime(notAfter), secondsLeft: Math.floor((notAfter - now) / 1000) };
  return { ...rest, roots: roots.map(dated), certificates: certificates.map(dated) };
}

function printStatus({ rotation, roots, certificates, elsewhere }: MeshStatus, now: number, flags = ''): void {
  const all = [...certificates, ...roots];
  printTable([['NAME', 'STATE', 'LIFE LEFT', 'UNTIL', 'ID'], ...all.map((each) => rowOf(each, now))]);
  if (elsewhere.length > 0) note(describeElsewhere(elsewhere));
  for (const { state, problem, fix = '' } of all) {
    const isWanted = state === 'revoked' && roots.length > 0;
    if (problem)
      note(`${isWanted ? '!' : '✗'} ${problem}\n  ${fix.replace(/handfast certs( [\w-]+)+/, (line) => line + flags)}`);
  }
  if (rotation)
    note(
      `! A root rotation is at its "${rotation}" step. If it is not running, finish it: handfast certs rotate --root${flags}`,
    );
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
