import { describeDuration, describeTime } from '@handfast/base';
import { printTable } from '../terminal.ts';
import type { PodFinding } from './pod-findings.ts';
import type { PodSighting } from './pod-sighting.ts';

const CONFIG = { current: 'current', stale: 'stale', 'older-release': 'unknown (older release)', unknown: 'unknown' };

export function printPods(pods: readonly PodSighting[], findings: readonly PodFinding[], now: number): void {
  const rows = pods.map(({ name, service, state, answer }) => {
    const end = answer?.validity?.notAfter;
    const others = answer?.roots.filter((root) => root !== answer.issuerRoot) ?? [];
    return [
      name,
      service,
      state,
      end === undefined ? '' : end > now ? describeDuration(end - now) : 'none',
      answer ? `${abridged(answer.issuerRoot)}${others.length > 0 ? ` (+${others.length})` : ''}` : '',
      answer ? CONFIG[answer.config] : '',
      [...new Set(findings.filter(({ pod }) => pod === name).map(({ code }) => code))].join(' '),
    ];
  });
  if (rows.length > 0) printTable([['POD', 'SERVICE', 'STATE', 'LIFE LEFT', 'ROOT', 'MESH.YAML', 'FAULTS'], ...rows]);
}

/** For `--json`. A pod that did not answer has only its name, service, state and perhaps why. */
export function podsAsJson(pods: readonly PodSighting[], now: number): object[] {
  return pods.map(({ answer, ...pod }) => {
    if (!answer) return pod;
    const { certificate, validity, issuerRoot, roots, config, faults } = answer;
    const life = validity && {
      notAfter: describeTime(validity.notAfter),
      secondsLeft: Math.floor((validity.notAfter - now) / 1000),
    };
    return { ...pod, ...certificate, ...life, issuerRoot, roots, config, faults };
  });
}

const abridged = (fingerprint: string) => fingerprint.replaceAll(':', '').slice(0, 8);
