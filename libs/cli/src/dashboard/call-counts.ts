import { printable } from '@handfast/base';
import { isFailure } from '@handfast/mesh/result';

/** One running total of the calls from one service to another, as one end has seen them. */
export interface Count {
  readonly caller: string;
  readonly callee: string;
  readonly protocol: string;
  readonly seenBy: 'caller' | 'callee';
  /** A number stands for the calls that took at most so many seconds. */
  readonly of: 'served' | 'failed' | 'denied' | 'limited' | number;
  readonly value: number;
}

export interface CallCounts {
  /** The process's start. The totals begin again when it changes. */
  readonly epoch: string | undefined;
  /** By series. */
  readonly totals: ReadonlyMap<string, Count>;
}

const MAX_SERIES = 20_000;
const MAX_LINE = 8192;
const SAMPLE = /^(handfast_(outbound_)?(?:calls_total|call_duration_seconds_bucket)\{(.*)\}) (\d{1,16})$/;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)",?/gy;

/** Picks the calls out of a service's /metrics. */
export function callCountsIn(metrics: string, service: string): CallCounts {
  const totals = new Map<string, Count>();
  for (const line of metrics.split('\n')) {
    const [, series, outbound, labels = '', value] = (line.length <= MAX_LINE && SAMPLE.exec(line)) || [];
    if (series === undefined || totals.size >= MAX_SERIES) continue;
    const pairs = new Map([...labels.matchAll(LABEL)].map(([, name, text = '']) => [name, printable(text)]));
    const label = (name: string) => pairs.get(name) ?? '';
    if (label('rule').startsWith('grpc.health.')) continue;
    const of = pairs.has('le') ? Number(label('le').replace('+Inf', 'Infinity')) : outcomeOf(label('result'));
    if (Number.isNaN(of)) continue;
    totals.set(series, {
      ...(outbound
        ? { caller: service, callee: label('callee'), seenBy: 'caller' }
        : { caller: label('caller'), callee: service, seenBy: 'callee' }),
      protocol: label('protocol'),
      of,
      value: Number(value),
    });
  }
  return { epoch: /^handfast_process_start_time_seconds (\S{1,32})$/m.exec(metrics)?.[1], totals };
}

const outcomeOf = (result: string) =>
  result === 'denied' || result === 'limited' ? result : isFailure(result) ? 'failed' : 'served';
