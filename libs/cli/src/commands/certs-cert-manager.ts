import { describeDuration, describeTime, printable } from '@handfast/base';
import { certManager, CLUSTER_DEFAULTS, ROOT_ROTATION_DEFAULTS } from '@handfast/certs';
import { type Command, Option } from 'commander';
import { locationsOf } from '../arguments.ts';
import { note, print } from '../terminal.ts';
import { printConfirmed, skippedIn } from './k8s-context.ts';

interface Options {
  certManager?: boolean;
  context?: string;
  timeout?: number;
  now?: boolean;
  settle?: number;
  grace?: number;
}

const BUNDLE = {
  created: 'is made, with the root',
  extended: 'now also holds the root',
  kept: 'already holds the root',
};
const STEPS = {
  prepare: '1/5 Renewing every certificate, so that none falls due meanwhile',
  replace: '2/5 Having cert-manager make a new root',
  trust: '3/5 Trusting the new root beside the old',
  reissue: '4/5 Reissuing every certificate from the new root',
  drop: '5/5 Dropping the old root',
};

export function certManagerOption(): Option {
  const description = 'with --context: cert-manager holds the CA there, and no local folder is used';
  return new Option('--cert-manager', description).conflicts(['ttl', 'watch']);
}

/** Ends the program if `--cert-manager` lacks its `--context`. */
export function usesCertManager(command: Command): boolean {
  const { certManager: isGiven = false, context } = command.opts<Options>();
  if (isGiven && context === undefined) command.error('error: --cert-manager works only with --context');
  return isGiven;
}

export async function initInCluster(command: Command): Promise<void> {
  const [{ root, bundle, issued }, unasked] = await change(command, certManager.initBundle);
  print(`✓ The ConfigMap trust-bundle ${BUNDLE[bundle]} ${root}`);
  printIssued(issued);
  if (bundle !== 'created') printConfirmed(command, unasked);
}

export async function rotateInCluster(command: Command, names: readonly string[]): Promise<void> {
  const [issued, unasked] = await change(command, (session) => certManager.rotateLeaves(session, names));
  printIssued(issued);
  if (issued.length > 0) printConfirmed(command, unasked);
}

export async function issueInCluster(command: Command, names: readonly string[]): Promise<void> {
  const [issued, unasked] = await change(command, (session) => certManager.issueLeaves(session, [...new Set(names)]));
  printIssued(issued);
  printConfirmed(command, unasked);
}

export async function revokeInCluster(command: Command, name: string): Promise<void> {
  const [id, unasked] = await change(command, (session) => certManager.revokeId(session, name));
  print(`✓ ${printable(name)} is revoked: every certificate of ${id}, also those that cert-manager goes on to issue`);
  printConfirmed(command, unasked);
  note(`To admit it again, run: handfast certs issue ${printable(name)}, with the same --context and --cert-manager`);
}

export async function replaceRootInCluster(command: Command): Promise<void> {
  const { now, settle = CLUSTER_DEFAULTS.settle, grace = ROOT_ROTATION_DEFAULTS.grace } = command.opts<Options>();
  const onStep = (step: keyof typeof STEPS) => {
    if (!now) note(STEPS[step]);
    else if (step === 'replace') note('Replacing the root and every certificate at once');
  };
  const [root, unasked] = await change(command, (session) =>
    certManager.replaceRoot(session, { now, settle, grace, onStep }),
  );
  print(`✓ The root is now ${root}`);
  printConfirmed(command, unasked);
}

export function inCluster<T>(command: Command, work: (session: certManager.Session) => Promise<T>): Promise<T> {
  const { context = '', timeout } = command.opts<Options>();
  const options = { context, timeout, skip: skippedIn(command), onNote: (text: string) => note(`    ${text}`) };
  return certManager.withCertManager(locationsOf(command), options, work);
}

/** What the work returns, and who could not be asked to confirm it. */
function change<T>(command: Command, work: (session: certManager.Session) => Promise<T>): Promise<[T, string[]]> {
  return inCluster(command, async (session) => [await work(session), [...session.unasked]]);
}

function printIssued(issued: readonly certManager.Issued[]): void {
  for (const { service, certificate } of issued) {
    const { uris, notAfter } = certificate;
    const life = `valid for ${describeDuration(notAfter - Date.now())} (until ${describeTime(notAfter)})`;
    print(`✓ ${service}: ${printable(uris.join(' '))}, ${life}`);
  }
}
