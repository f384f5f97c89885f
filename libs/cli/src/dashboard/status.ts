import { printable } from '@handfast/base';
import type { Validity } from '@handfast/identity';

export interface Refusal {
  readonly at: number;
  readonly code: string;
  readonly reason: string;
}

export interface ReplicaOut {
  readonly service: string;
  readonly protocol: string;
  readonly address: string;
  readonly reason: string;
  readonly problem: string;
  readonly since: number;
}

/** What the dashboard takes from /status. The port is not authenticated, so every field is checked and bounded. */
export interface Status extends Validity {
  readonly id: string;
  readonly serial: string;
  readonly issuerRoot: string;
  /** Oldest first. */
  readonly roots: readonly string[];
  readonly isReady: boolean;
  /** Why it is not ready, and the updates that it has not taken. */
  readonly problems: readonly string[];
  /** The services that it has connections open to, and from. */
  readonly callees: readonly string[];
  readonly callers: readonly string[];
  readonly refusals: readonly Refusal[];
  /** The replicas of other services that it keeps its calls from. */
  readonly replicasOut: readonly ReplicaOut[];
}

const MAX_ENTRIES = 1000;

/** Undefined if the text is not a Handfast status. */
export function statusIn(json: string): Status | undefined {
  const { id, serial, issuerRoot, roots, ready, notReady, faults, peers, refusals, ...rest } = fieldsOf(parsed(json));
  const [notBefore, notAfter] = [timeOf(rest['notBefore']), timeOf(rest['notAfter'])];
  if (typeof id !== 'string' || notBefore === undefined || notAfter === undefined) return undefined;
  const peersGoing = (way: string) =>
    listOf(peers)
      .map(fieldsOf)
      .flatMap(({ direction, service }) => (direction === way ? [textOf(service)] : []));
  return {
    id: printable(id, 2048),
    serial: textOf(serial),
    notBefore,
    notAfter,
    issuerRoot: textOf(issuerRoot),
    roots: listOf(roots).map(textOf),
    isReady: ready === true,
    problems: [...new Set([notReady, ...listOf(faults)].flatMap((fault) => textOf(fieldsOf(fault)['problem']) || []))],
    callees: peersGoing('outbound'),
    callers: peersGoing('inbound'),
    refusals: listOf(refusals).flatMap((refusal) => {
      const { at, code, reason } = fieldsOf(refusal);
      const time = timeOf(at);
      return time === undefined ? [] : [{ at: time, code: textOf(code), reason: textOf(reason) }];
    }),
    replicasOut: listOf(rest['replicasOut']).flatMap((replica) => replicaOutIn(fieldsOf(replica)) ?? []),
  };
}

function replicaOutIn(fields: Record<string, unknown>): ReplicaOut | undefined {
  const text = (name: string) => textOf(fields[name]);
  const since = timeOf(fields['since']);
  if (since === undefined) return undefined;
  const [service, protocol, address] = [text('service'), text('protocol'), text('address')];
  return { service, protocol, address, reason: text('reason'), problem: text('problem'), since };
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

function timeOf(value: unknown): number | undefined {
  const time = Date.parse(textOf(value));
  return Number.isNaN(time) ? undefined : time;
}

const textOf = (value: unknown) => (typeof value === 'string' ? printable(value, 500) : '');
const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value.slice(0, MAX_ENTRIES) : []);
const fieldsOf = (value: unknown): Record<string, unknown> => (typeof value === 'object' ? { ...value } : {});
