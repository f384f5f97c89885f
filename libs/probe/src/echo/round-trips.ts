import { randomBytes } from 'node:crypto';
import { createHistogram } from 'node:perf_hooks';
import { crc32 } from 'node:zlib';
import { Timer } from '@handfast/base';
import { Ending } from '../connection/ending.ts';
import { explainLoss } from '../connection/explain.ts';
import { explainRejection } from '../connection/rejection.ts';
import type { Visit } from '../connection/visit.ts';
import { asWarning, type Finding, finding } from '../finding.ts';
import { FrameChecker, frameHeader, HEADER_BYTES } from './frames.ts';

export interface Load {
  /** The payload of each frame, in bytes. */
  readonly size: number;
  readonly count: number;
  /** How many frames may be under way at once. */
  readonly window: number;
}

export interface Measurement {
  /** Those that came back intact, and the bytes of their payloads. */
  readonly frames: number;
  readonly bytes: number;
  readonly ms: number;
  /** One way. As many came back. */
  readonly bytesPerSecond: number;
  readonly roundTripMs: Readonly<Record<'min' | 'p50' | 'p99' | 'max', number>> | undefined;
  readonly findings: readonly Finding[];
}

const NS_PER_MS = 1e6;
const FIND_THE_HOP = 'Check that this is an echo server. Then try each hop on the way, to find the one at fault.';

/** Sends the frames, checks each as it returns, and then closes its half and waits for the server to close the other. */
export async function measure(visit: Visit, { size, count, window }: Load): Promise<Measurement> {
  const { link, label } = visit;
  const { socket } = link;
  const payload = randomBytes(size);
  const payloadCrc = crc32(payload);
  const checker = new FrameChecker(size);
  const sentAt = new Float64Array(window);
  const times = createHistogram();
  const start = performance.now();
  let [sent, lastAt] = [0, start];

  function fillWindow(): void {
    socket.cork();
    for (; sent < count && sent - checker.whole < window; sent++) {
      sentAt[sent % window] = performance.now();
      socket.write(frameHeader(size, sent, payloadCrc));
      socket.write(payload);
    }
    socket.uncork();
  }

  link.liftDeadline();
  let timer: Timer | undefined;
  const end = await link.until<string | Ending>((give) => {
    timer = new Timer(link.dial.timeout, () => give(Ending.deadline(link.dial.timeout)));
    function onData(chunk: Buffer): void {
      const before = checker.whole;
      const owed = (sent - before) * (HEADER_BYTES + size) - checker.partial;
      const damage =
        checker.take(chunk.subarray(0, owed)) ?? (chunk.length > owed ? 'more came back than was sent' : undefined);
      if (checker.whole > before) {
        lastAt = performance.now();
        // Only a whole frame is progress, so a trickle cannot keep the run alive.
        timer?.refresh();
      }
      for (let frame = before; frame < checker.whole; frame++)
        times.record(Math.ceil((lastAt - (sentAt[frame % window] ?? 0)) * NS_PER_MS) + 1);
      if (damage) {
        socket.off('data', onData);
        give(damage);
      } else if (checker.whole === count) socket.end();
      else fillWindow();
    }
    socket.on('data', onData).once('end', () => give(Ending.CLOSE));
    socket.resume();
    fillWindow();
  });
  timer?.clear();

  const { whole, partial } = checker;
  const inMs = (ns: number) => Math.round(ns / 1000) / 1000;
  const corrupt = (damage: string) =>
    finding(
      'ECHO_CORRUPT',
      'network',
      `The echo from ${label} is corrupt after ${whole} good frames: ${damage}`,
      FIND_THE_HOP,
    );
  return {
    frames: whole,
    bytes: whole * size,
    ms: inMs((lastAt - start) * NS_PER_MS),
    bytesPerSecond: whole && Math.round((whole * size * 1000) / (lastAt - start)),
    roundTripMs: whole
      ? { min: inMs(times.min), p50: inMs(times.percentile(50)), p99: inMs(times.percentile(99)), max: inMs(times.max) }
      : undefined,
    findings: typeof end === 'string' ? [corrupt(end)] : judgeEnd(visit, end, { whole, partial, count }),
  };
}

function judgeEnd(
  visit: Visit,
  ending: Ending,
  { whole, partial, count }: Record<'whole' | 'partial' | 'count', number>,
): Finding[] {
  const { label } = visit;
  if (whole === count) {
    if (ending === Ending.CLOSE) return [];
    const message = `Every frame came back, but ${label} did not close cleanly (${ending.detail})`;
    return [
      asWarning(
        finding('CONNECTION_LOST', 'server', message, 'Check that each proxy on the way passes on a half-close.'),
      ),
    ];
  }
  if (ending.isTimeout && whole + partial === 0) return explainLoss(visit, ending);
  const where = partial > 0 ? `${partial} bytes into frame ${whole + 1}` : `after frame ${whole}`;
  const message = `The echo from ${label} stopped ${where} of ${count} (${ending.detail})`;
  return explainRejection(visit, ending) ?? [finding('ECHO_TRUNCATED', 'network', message, FIND_THE_HOP)];
}
