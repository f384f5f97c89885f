import type { Finding } from '@handfast/probe';
import { sectionOn } from './troubleshooting.ts';

const MAX_NAMED = 12;

export const mark = (isOk: boolean): string => (isOk ? '✓' : '✗');

/** Without `withSide`, for a report in which a service is client and server at once. */
export function describeFinding({ code, side, message, fix, severity, inferred }: Finding, withSide = true): string {
  const lead = `${severity === 'error' ? '✗' : '!'} ${inferred ? 'Inferred: ' : ''}${message}  [${code}]`;
  return `${lead}\n  ${withSide ? `Mend the ${side}. ` : ''}${fix}\n  See ${sectionOn(code)}`;
}

export function describeElsewhere(names: readonly string[]): string {
  const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '';
  return `- Not examined, since this machine was not given them: ${names.slice(0, MAX_NAMED).join(', ')}${more}`;
}

/** A report for `--json`, in which each finding points to its section of the manual. */
export function withDocs<Report extends { readonly findings: readonly Finding[] }>(report: Report): Report {
  return { ...report, findings: report.findings.map((found) => ({ ...found, docs: sectionOn(found.code) })) };
}
